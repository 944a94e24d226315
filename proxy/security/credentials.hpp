#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

namespace keyway {

/// The users of a listener. Only digests are kept. Any thread may use it.
class Credentials {
 public:
  /// Stands for a user and a password together.
  using Digest = std::array<unsigned char, 32>;

  /// From lines of `user:password`. Throws std::runtime_error, whose message quotes no secret.
  explicit Credentials(std::string_view text);

  bool empty() const { return digests_.empty(); }

  /// `login` is a user, NUL and a password.
  static Digest digest_of(std::string_view login);
  /// The time taken tells nothing of what is on file.
  bool admits(const Digest& offered) const;

 private:
  std::vector<Digest> digests_;
};

/// The password in the text of a `password_file`: its only line, or else its only line that is not
/// a comment. Throws std::runtime_error.
std::string read_password(std::string_view text);

}  // namespace keyway
