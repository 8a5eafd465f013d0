# Windows on x86-64, from Debian's MinGW-w64. Programs run under Wine.
set(CMAKE_SYSTEM_NAME Windows)
set(CMAKE_SYSTEM_PROCESSOR AMD64)
set(CMAKE_CXX_COMPILER x86_64-w64-mingw32-g++-posix)

set(dlls ${CMAKE_BINARY_DIR}/dlls)
file(MAKE_DIRECTORY ${dlls})
foreach(dll libgcc_s_seh-1.dll libgomp-1.dll libstdc++-6.dll libwinpthread-1.dll)
    execute_process(COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=${dll}
        OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
    file(CREATE_LINK ${path} ${dlls}/${dll} SYMBOLIC)
endforeach()

# Wine's folder has a link to /, which the build of a source archive would follow. So it stays out of the checkout.
file(MAKE_DIRECTORY $ENV{HOME}/.cache)
set(CMAKE_CROSSCOMPILING_EMULATOR env WINEDEBUG=-all WINEPREFIX=$ENV{HOME}/.cache/sojourn-wine WINEPATH=${dlls} wine)
