add_executable(sojourn_bench engine.cpp)
target_link_libraries(sojourn_bench PRIVATE sojourn::sojourn)
target_include_directories(sojourn_bench PRIVATE ${sojourn_SOURCE_DIR}/cpp/src)
