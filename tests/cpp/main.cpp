// Runs every test whose name contains the first argument.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <utility>
#include <vector>

#include "check.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::test {
namespace {

std::vector<std::pair<std::string, void (*)()>>& tests() {
    static std::vector<std::pair<std::string, void (*)()>> all;
    return all;
}

}  // namespace

bool add(const char* name, void (*body)()) noexcept {
    tests().emplace_back(name, body);
    return true;
}

void fail(const std::string& what, const char* file, int line) {
    throw std::logic_error(std::string(file) + ":" + std::to_string(line) + ": " + what);
}

void set_variable(const char* name, const char* value) {
#ifdef _WIN32
    _putenv_s(name, value);
#else
    setenv(name, value, 1);
#endif
}

void check_near(double value, double expected, double tolerance, const char* what, const char* file, int line) {
    if (value == expected || std::abs(value - expected) <= tolerance * (expected == 0 ? 1 : std::abs(expected))) return;
    fail(std::string(what) + " is " + show(value) + ", not " + show(expected), file, line);
}

}  // namespace sojourn::test

int main(int count, char** arguments) {
    int passed = 0;
    int failed = 0;
    for (const auto& [name, body] : sojourn::test::tests()) {
        if (count > 1 && name.find(arguments[1]) == std::string::npos) continue;
        try {
            body();
            ++passed;
        } catch (const std::exception& error) {
            std::printf("FAILED %s: %s\n", name.c_str(), error.what());
            ++failed;
        }
    }
    std::printf("%d passed, %d failed\n", passed, failed);
    return failed == 0 && passed > 0 ? 0 : 1;
}
