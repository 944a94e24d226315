#pragma once

namespace keyway::insight {

/// What some requests amount to. The figures are estimates where requests were sampled.
struct Usage {
  void add(const Usage& other, double times = 1) {
    requests += other.requests * times;
    reads += other.reads * times;
    hits += other.hits * times;
    misses += other.misses * times;
    bytes += other.bytes * times;
    errors += other.errors * times;
    samples += other.samples * times;
  }
  Usage times(double factor) const {
    Usage product;
    product.add(*this, factor);
    return product;
  }

  double requests = 0;
  double reads = 0;
  double hits = 0;
  double misses = 0;
  /// Of keys and values, either way.
  double bytes = 0;
  double errors = 0;
  /// How many requests were looked at for these figures.
  double samples = 0;
};

}  // namespace keyway::insight
