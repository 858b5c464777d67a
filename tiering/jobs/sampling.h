#pragma once

#include "tiering/store/sources.h"

namespace terrace {

// Whether coded bytes are worth writing again in order to compress them. Of a long run it reads two samples,
// so that a library of films is not rewritten. The source must be pinned.
bool is_worth_compressing(const Members& members, StripeReader& reader, const Source& source);

}  // namespace terrace
