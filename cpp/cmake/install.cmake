# The component `library`: the archive, its headers, and what find_package(sojourn) reads.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/sojourn)
configure_file(cmake/sojourn-config.cmake.in sojourn-config.cmake @ONLY)
# It serves programs written for any release from the first, 0.1, to this one.
write_basic_package_version_file(sojourn-config-version.cmake COMPATIBILITY SameMajorVersion)
file(APPEND ${CMAKE_CURRENT_BINARY_DIR}/sojourn-config-version.cmake [[
if(PACKAGE_FIND_VERSION_COUNT AND PACKAGE_FIND_VERSION VERSION_LESS 0.1)
  set(PACKAGE_VERSION_COMPATIBLE FALSE)
endif()
]])

install(TARGETS sojourn EXPORT sojourn-targets
    ARCHIVE COMPONENT library
    INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/sojourn TYPE INCLUDE COMPONENT library)
install(EXPORT sojourn-targets NAMESPACE sojourn:: DESTINATION ${package_folder} COMPONENT library)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sojourn-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/sojourn-config-version.cmake
    DESTINATION ${package_folder} COMPONENT library)
install(FILES ${sojourn_SOURCE_DIR}/LICENSE ${sojourn_SOURCE_DIR}/third_party/NOTICES.md
    DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/sojourn COMPONENT library)
