#pragma once

// Vector kernels take their instruction set from the function that they are inlined into (see
// dispatch.hpp), so everything that they call must be inlined.
#define QFAST_INLINE [[gnu::always_inline]] inline
#define QFAST_INLINE_LAMBDA __attribute__((always_inline))
#define QFAST_UNROLL _Pragma("GCC unroll 16")
