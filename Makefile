# Each target sets up what it needs in .venv and build/, from nothing but Python and a C++20 compiler.
PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
CLANG ?= clang++-16
# What compiles the wheel: `portable` is conda-forge's GCC with an old glibc, and `system` is this machine's compiler.
TOOLCHAIN ?= portable

VENV := $(CURDIR)/.venv
BIN := .venv/bin
export PATH := $(VENV)/bin:$(PATH)
export CMAKE_BUILD_PARALLEL_LEVEL := $(JOBS)

PIP := $(BIN)/python -m pip install --quiet
BUILD := $(BIN)/python -m build --quiet --no-isolation
CONFIGURE = $(BIN)/cmake -S . -G Ninja --log-level=WARNING -DCMAKE_UNITY_BUILD=ON \
	-DCMAKE_PREFIX_PATH="$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')"
CTEST := $(BIN)/ctest --output-on-failure --no-tests=error --test-dir
PACKAGE_FILES := CMakeLists.txt $(shell find cpp python third_party -type f -not -path '*/__pycache__/*')
CPP_FILES := $(shell find cpp tests bench examples -name '*.[ch]pp')

# $(call need,command that must succeed,Debian's packages)
need = @{ $(1); } >/dev/null 2>&1 || { echo "$@ needs more tools. On Debian or Ubuntu: apt-get install $(strip $(2))" >&2; exit 1; }

# $(call test_build,folder,options of CMake): builds the C++ tests, and runs them.
define test_build
$(CONFIGURE) -B build/$(1) -DSOJOURN_TESTS=ON $(2)
$(BIN)/cmake --build build/$(1)
$(CTEST) build/$(1)
endef

.PHONY: demo test test-python test-cpp test-sanitized lint lint-python lint-cpp format clean
.PHONY: docs wheel test-wheel test-install test-arm test-libcxx test-windows
.PHONY: bench bench-engine bench-compare bench-others

demo: .venv/installed
	$(BIN)/python examples/triage.py build/triage.png

docs: .venv/installed
	$(BIN)/python tools/reference_page.py

test: test-cpp test-python

test-python: .venv/installed .venv/test.group
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile

# The package is built in build/release too, so the library is compiled only once.
test-cpp: .venv/installed
	$(BIN)/cmake build/release --log-level=WARNING -DSOJOURN_TESTS=ON
	$(BIN)/cmake --build build/release
	$(CTEST) build/release

test-sanitized: .venv/build.group
	$(call test_build,sanitized,-DSOJOURN_SANITIZE=ON \
		-DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_FLAGS_DEBUG="-O0 -g1 -D_GLIBCXX_ASSERTIONS")

test-arm: .venv/build.group
	$(call need,aarch64-linux-gnu-g++ --version && qemu-aarch64 --version,g++-aarch64-linux-gnu qemu-user)
	$(call test_build,arm,--toolchain cpp/cmake/toolchains/arm.cmake)

# The second build compiles only the files that know of OpenMP.
test-libcxx: LIBCXX = -DCMAKE_CXX_COMPILER=$(CLANG) -DCMAKE_CXX_FLAGS=-stdlib=libc++
test-libcxx: .venv/build.group
	$(call need,echo 'int main() {}' | $(CLANG) -x c++ -stdlib=libc++ -fopenmp -include omp.h -include new - -o /dev/null,\
		clang-16 libc++-16-dev libc++abi-16-dev libomp-16-dev)
	$(call test_build,libcxx,$(LIBCXX) -DSOJOURN_OPENMP=ON -DCMAKE_REQUIRE_FIND_PACKAGE_OpenMP=ON)
	$(call test_build,libcxx,$(LIBCXX) -DSOJOURN_OPENMP=OFF)

test-windows: .venv/build.group
	$(call need,x86_64-w64-mingw32-g++-posix --version && wine --version,g++-mingw-w64-x86-64-posix wine wine64)
	$(call test_build,windows,--toolchain cpp/cmake/toolchains/windows.cmake)

ifeq ($(TOOLCHAIN),portable)
MACHINE := $(shell uname -m)
WHEEL_BUILD := -C build-dir=build/portable -C cmake.define.CMAKE_TOOLCHAIN_FILE=$(CURDIR)/cpp/cmake/toolchains/portable.cmake
WHEEL_TAG := manylinux_2_17_$(MACHINE)
wheel: build/toolchain/created
else ifeq ($(TOOLCHAIN),system)
WHEEL_BUILD := -C build-dir=build/release
WHEEL_TAG := auto
else
$(error TOOLCHAIN is '$(TOOLCHAIN)', but must be portable or system)
endif

# auditwheel bundles libgomp, and refuses a tag that the wheel's symbols do not allow.
wheel: .venv/build.group .venv/wheel.group
	rm -rf build/unrepaired dist/sojourn-*
	$(BUILD) --sdist --outdir dist
	$(BUILD) --wheel --outdir build/unrepaired $(WHEEL_BUILD)
	$(BIN)/auditwheel repair --plat $(WHEEL_TAG) --wheel-dir dist build/unrepaired/*.whl

build/toolchain/created: CONDA_PLATFORM = linux-$(MACHINE:x86_64=64)
build/toolchain/created:
	@command -v micromamba >/dev/null || { echo "A portable wheel needs micromamba on PATH, to fetch its compiler." \
		"For a wheel that needs a Linux as new as this one: make wheel TOOLCHAIN=system" >&2; exit 1; }
	micromamba create --quiet --yes --prefix $(CURDIR)/build/toolchain --override-channels --channel conda-forge \
		gxx_$(CONDA_PLATFORM)=14 sysroot_$(CONDA_PLATFORM)=2.17
	@touch $@

test-wheel: wheel .venv/test.group
	TOOLCHAIN=$(TOOLCHAIN) $(BIN)/python -m pytest tests/release/test_wheel.py

test-install: .venv/installed .venv/test.group
	$(BIN)/python -m pytest tests/release/test_cmake_package.py

lint: lint-python lint-cpp

lint-python: .venv/lint.group
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports

# Clang cannot read GCC's omp.h, so clang-tidy sees the build without OpenMP.
lint-cpp: .venv/build.group .venv/lint.group
	@$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	$(CONFIGURE) -B build/lint -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DSOJOURN_OPENMP=OFF \
		-DSOJOURN_PYTHON=ON -DSOJOURN_TESTS=ON -DSOJOURN_BENCH=ON \
		-DPython_EXECUTABLE="$(VENV)/bin/python" -Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)"
	$(BIN)/python $(BIN)/run-clang-tidy.py -quiet -hide-progress -j $(JOBS) -p build/lint

format: .venv/lint.group
	$(BIN)/ruff format
	@$(BIN)/clang-format -i $(CPP_FILES)

# These need two idle cores. Each part runs even if an earlier one misses a target.
bench:
	$(MAKE) --keep-going bench-engine bench-compare bench-others

bench-engine: .venv/installed
	$(BIN)/cmake build/release --log-level=WARNING -DSOJOURN_BENCH=ON
	$(BIN)/cmake --build build/release --target sojourn_bench
	build/release/bench/cpp/sojourn_bench
	build/release/bench/cpp/sojourn_bench networks
	build/release/bench/cpp/sojourn_bench scale 842

bench-compare: .venv/installed .venv/bench.group
	$(BIN)/python bench/compare.py --plot build/scaling.png

bench-others: .venv/installed .venv/bench.group
	@status=0; for name in approximate automatic_limits constraints emergency networks random_sparse signals simplify simulation stages sweep time_varying total_cost; do $(BIN)/python bench/$$name.py || status=1; done; exit $$status

clean:
	rm -rf .venv build

.venv/created:
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	@touch $@

# One of the dependency groups of pyproject.toml.
.PRECIOUS: .venv/%.group
.venv/%.group: pyproject.toml | .venv/created
	$(PIP) --group $*
	@touch $@

.venv/installed: .venv/build.group $(PACKAGE_FILES)
	@echo "Compiling and installing Sojourn. The first time, this takes a few minutes."
	$(PIP) --no-build-isolation --config-settings build-dir=build/release ".[plot]"
	@touch $@
