# The component `library`: the archive, its headers, and what find_package(sojourn) reads.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/sojourn)
get_target_property(linked sojourn LINK_LIBRARIES)
set(uses_openmp OFF)
if(OpenMP::OpenMP_CXX IN_LIST linked)
    set(uses_openmp ON)
endif()
configure_file(cmake/sojourn-config.cmake.in sojourn-config.cmake @ONLY)
write_basic_package_version_file(sojourn-config-version.cmake COMPATIBILITY SameMinorVersion)

install(TARGETS sojourn EXPORT sojourn-targets
    ARCHIVE COMPONENT library
    INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/sojourn TYPE INCLUDE COMPONENT library)
install(EXPORT sojourn-targets NAMESPACE sojourn:: DESTINATION ${package_folder} COMPONENT library)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sojourn-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/sojourn-config-version.cmake
    DESTINATION ${package_folder} COMPONENT library)
install(FILES ${sojourn_SOURCE_DIR}/LICENSE ${sojourn_SOURCE_DIR}/third_party/NOTICES.md
    DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/sojourn COMPONENT library)
