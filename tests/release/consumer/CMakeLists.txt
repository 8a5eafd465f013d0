# A user's project. It takes Sojourn from the checkout at SOJOURN_SOURCE if that is set, and else from an installation.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

if(SOJOURN_SOURCE)
    add_subdirectory(${SOJOURN_SOURCE} sojourn)
else()
    find_package(sojourn ${SOJOURN_VERSION} REQUIRED)
endif()

foreach(header IN LISTS HEADERS)
    string(MAKE_C_IDENTIFIER ${header} name)
    file(CONFIGURE OUTPUT ${name}.cpp CONTENT "#include <${header}>\n")
    list(APPEND units ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
endforeach()
if(units)
    add_library(headers OBJECT ${units})
    target_link_libraries(headers PRIVATE sojourn::sojourn)
    target_compile_options(headers PRIVATE -Wall -Wextra -Werror)
    # CMake would make them system headers, whose warnings are hidden. The archive need not be built for them.
    set_target_properties(headers PROPERTIES NO_SYSTEM_FROM_IMPORTED ON OPTIMIZE_DEPENDENCIES ON)
endif()
