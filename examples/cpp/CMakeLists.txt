cmake_minimum_required(VERSION 3.21)
project(admission LANGUAGES CXX)

find_package(sojourn 0.1 REQUIRED)

add_executable(admission admission.cpp)
target_link_libraries(admission PRIVATE sojourn::sojourn)
