file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(sojourn_tests ${sources})
target_link_libraries(sojourn_tests PRIVATE sojourn::sojourn sojourn_emergency)
target_include_directories(sojourn_tests PRIVATE ${sojourn_SOURCE_DIR}/cpp/src ${sojourn_SOURCE_DIR}/bench/cpp)
# The AVX-512 kernels' logic, in instructions that every processor has.
sojourn_add_kernels(sojourn_tests eight_lanes 8 -Wno-psabi -O1)
add_test(NAME library COMMAND sojourn_tests)

add_executable(sojourn_example ${sojourn_SOURCE_DIR}/examples/cpp/admission.cpp)
target_link_libraries(sojourn_example PRIVATE sojourn::sojourn)
add_test(NAME example COMMAND sojourn_example)
set_tests_properties(example PROPERTIES PASS_REGULAR_EXPRESSION "rejects from 6 jobs")
