// A harness small enough to need no download: TEST(name) { CHECK(...); }. Each file here is linked into one program.
#pragma once
#include <string>

namespace sojourn::test {

bool add(const char* name, void (*body)()) noexcept;
[[noreturn]] void fail(const std::string& what, const char* file, int line);

/// The message of the `Error` that `body` throws; empty if it throws none.
template <class Error, class Body>
std::string message_of(Body body) {
    try {
        body();
    } catch (const Error& error) {
        return error.what();
    }
    return "";
}

/// Sets an environment variable. The engine takes an empty one for none.
void set_variable(const char* name, const char* value);

void check_near(double value, double expected, double tolerance, const char* what, const char* file, int line);

}  // namespace sojourn::test

#define TEST(name)                                                           \
    static void name();                                                      \
    static const bool name##_is_added = ::sojourn::test::add(#name, (name)); \
    static void name()

#define CHECK(...) ((__VA_ARGS__) ? void() : ::sojourn::test::fail(#__VA_ARGS__, __FILE__, __LINE__))

/// `tolerance` is relative to `expected`, or absolute if that is 0.
#define CHECK_NEAR(value, expected, tolerance) \
    ::sojourn::test::check_near((value), (expected), (tolerance), #value, __FILE__, __LINE__)

/// The statement must throw `Error`, with `words` in its message.
#define CHECK_THROWS(Error, words, ...) \
    CHECK(::sojourn::test::message_of<Error>([&] { __VA_ARGS__; }).find(words) != std::string::npos)
