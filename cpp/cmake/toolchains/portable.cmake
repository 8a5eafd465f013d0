# conda-forge's GCC and old glibc, which `make wheel` puts in build/toolchain.
cmake_path(SET tools NORMALIZE ${CMAKE_CURRENT_LIST_DIR}/../../../build/toolchain/bin)
set(CMAKE_CXX_COMPILER ${tools}/${CMAKE_HOST_SYSTEM_PROCESSOR}-conda-linux-gnu-g++)
# Debian's Python keeps part of its headers here. They come after those of the old glibc.
set(CMAKE_CXX_FLAGS_INIT "-idirafter /usr/include")
# An old system's libstdc++ lacks C++20. The module's own copy is hidden, so it cannot mix with another.
set(CMAKE_MODULE_LINKER_FLAGS_INIT "-static-libstdc++ -Wl,--exclude-libs,ALL")
