name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y ccache
      - run: .ci/run

  # pyproject.toml says which wheels are built, and how each is tested.
  wheels:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      # Microsoft's compiler lacks GCC's vector extensions. UCRT64 is the MinGW-w64 that shares Python's C library.
      - if: runner.os == 'Windows'
        id: msys2
        uses: msys2/setup-msys2@v2
        with:
          msystem: UCRT64
          install: mingw-w64-ucrt-x86_64-gcc
      - if: runner.os == 'Windows'
        shell: pwsh
        run: Add-Content $env:GITHUB_PATH "${{ steps.msys2.outputs.msys2-location }}\ucrt64\bin"
      - run: python -m pip install "cibuildwheel>=4,<5" "cmeel-eigen>=3.4,<4" cmake ninja
      - name: Test the C++ library
        shell: bash
        run: |
          eigen=$(python -c 'import pathlib, sysconfig; print(pathlib.Path(sysconfig.get_path("purelib")).as_posix())')
          cmake -S . -B build/library -G Ninja -DSOJOURN_TESTS=ON -DCMAKE_CXX_COMPILER=c++ -DCMAKE_PREFIX_PATH="$eigen"
          cmake --build build/library
          ctest --test-dir build/library --output-on-failure --no-tests=error
      - run: python -m cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.system }}
          path: dist/*.whl
