#pragma once

#include <doctest/doctest.h>

#include <array>
#include <string>

#include "routing/import/import.hpp"

namespace keyway::importing {

/// All that an import says, with the result's spacing taken out and ' for its quotes.
inline std::string account(const Imported& imported) {
  std::string all;
  for (const char byte : imported.json) {
    if (byte != ' ' && byte != '\n') {
      all += byte == '"' ? '\'' : byte;
    }
  }
  for (const std::string& error : imported.errors) {
    all.append("\nerror: ").append(error);
  }
  for (const std::string& note : imported.notes) {
    all.append("\nnote: ").append(note);
  }
  return all;
}

inline void expect(const Imported& imported, std::string_view part) {
  const std::string all = account(imported);
  CAPTURE(all);
  CAPTURE(part);
  CHECK(all.find(part) != std::string::npos);
  CHECK(imported.json.empty() != imported.errors.empty());
}

/// JSON written with ' for its quotes.
inline Imported mcrouter(std::string json) {
  for (char& byte : json) {
    byte = byte == '\'' ? '"' : byte;
  }
  return from_mcrouter(json);
}

inline Imported with_route(const std::string& route) {
  return mcrouter(
      "{'pools': {'A': {'servers': ['a:1', '[::1]:2:ascii']}, 'B': {'servers': ['b:1']},"
      "'W': {'inherit': 'A', 'weights': [1, 0.5]}},\n'route': " +
      route + "}");
}

struct Case {
  const char* input;
  const char* part;
};

}  // namespace keyway::importing
