add_executable(sojourn_bench engine.cpp)
target_link_libraries(sojourn_bench PRIVATE sojourn::sojourn)
