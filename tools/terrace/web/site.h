// What is served at each path. Thread-safe.
#pragma once

#include "tools/terrace/web/access.h"
#include "tools/terrace/web/history.h"
#include "tools/terrace/web/tree_sums.h"

namespace terrace::cli {

class Site {
 public:
  Site(const WebAccess& access, PoolLink& link, const History& history)
      : access_(access), link_(link), history_(history), sums_(link) {}
  HttpResponse answer(const HttpRequest& request);

 private:
  Json status(bool shows_names);
  Json stats(bool shows_names);
  Json overview(bool shows_names);
  HttpResponse answer_from_pool(const HttpRequest& request, bool shows_names);

  const WebAccess& access_;
  PoolLink& link_;
  const History& history_;
  TreeSums sums_;
};

}  // namespace terrace::cli
