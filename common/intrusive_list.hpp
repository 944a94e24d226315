#pragma once

namespace keyway {

/// A base that lets an object stand in one IntrusiveList at a time. It leaves when it is destroyed.
class ListHook {
 public:
  ListHook() = default;
  ListHook(const ListHook&) = delete;
  ListHook& operator=(const ListHook&) = delete;
  ~ListHook() { unlink(); }

  bool linked() const { return next_ != this; }
  void unlink() {
    next_->previous_ = previous_;
    previous_->next_ = next_;
    next_ = previous_ = this;
  }

 private:
  template <typename T>
  friend class IntrusiveList;

  ListHook* next_ = this;
  ListHook* previous_ = this;
};

/// A list that owns nothing and never allocates. `T` derives from ListHook.
template <typename T>
class IntrusiveList {
 public:
  /// The current element may leave the list during iteration; no other may.
  class Iterator {
   public:
    explicit Iterator(ListHook* hook) : current_(hook), next_(hook->next_) {}
    T& operator*() const { return static_cast<T&>(*current_); }
    Iterator& operator++() { return *this = Iterator(next_); }
    bool operator==(const Iterator& other) const { return current_ == other.current_; }

   private:
    ListHook* current_;
    ListHook* next_;
  };

  bool empty() const { return !ends_.linked(); }
  T& front() const { return static_cast<T&>(*ends_.next_); }
  /// `element` is not the last.
  T& after(const T& element) const {
    return static_cast<T&>(*static_cast<const ListHook&>(element).next_);
  }
  Iterator begin() { return Iterator(ends_.next_); }
  Iterator end() { return Iterator(&ends_); }

  void push_back(T& element) {
    ListHook& hook = element;
    hook.unlink();
    hook.previous_ = ends_.previous_;
    hook.next_ = &ends_;
    ends_.previous_->next_ = &hook;
    ends_.previous_ = &hook;
  }

 private:
  ListHook ends_;
};

}  // namespace keyway
