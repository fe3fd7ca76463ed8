/* On 64-bit processors, ring speeds P-256 up with a table of 150 kB. `zig-cc` has it use the portable
 * code of the others, which lacks only this function. The constant-time one gives the same answer. */
#include <ring-core/base.h>

void p256_point_mul_base(void *product, const void *scalar);

void p256_point_mul_base_vartime(void *product, const void *scalar) {
    p256_point_mul_base(product, scalar);
}
