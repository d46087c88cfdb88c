/* Walks the Huffman codes of a baseline JPEG's scan without decoding them, to tell whether the data is complete.
 *
 * messages/jpeg.py has the NumPy fallback, and builds the lookup tables. A table is indexed by the next 16 bits of the
 * stream. An entry's high byte is the number of bits to skip, or 0 for an invalid code. Its low byte is the number of
 * coefficients that the code covers, or END_OF_BLOCK. */
#include "arithmetic.h"

enum {
    END_OF_BLOCK = 128,
    BLOCK_COEFFICIENTS = 64,
    CODE_BITS = 16,
    SHORT_CODE_BITS = 10, /* Most codes are no longer than this, and a table for them stays in the cache. */
    REMAINING_BITS = CODE_BITS - SHORT_CODE_BITS,
};

typedef struct {
    const uint16_t *all_codes;
    const uint16_t *short_codes; /* An entry is 0 where the first bits do not decide. */
} HuffmanTable;

/* Returns the position of the bit after the block that starts at `bit`, or -1 if the block is invalid or goes past
 * `end_byte`. The four bytes from `end_byte` on must be readable. */
INLINE idx skip_block(const u8 *data, idx bit, idx end_byte, HuffmanTable dc_table, HuffmanTable ac_table) {
    HuffmanTable table = dc_table;
    for (int coefficient = 0; coefficient < BLOCK_COEFFICIENTS;) {
        uint32_t next_bits;
        memcpy(&next_bits, data + (bit >> 3), sizeof next_bits);
        next_bits = __builtin_bswap32(next_bits) << (bit & 7);
        int entry = table.short_codes[next_bits >> (32 - SHORT_CODE_BITS)];
        if (__builtin_expect(!entry, 0)) entry = table.all_codes[next_bits >> (32 - CODE_BITS)];
        table = ac_table;
        const int skipped_bits = entry >> 8, covered = entry & 255;
        bit += skipped_bits;
        coefficient = covered == END_OF_BLOCK ? BLOCK_COEFFICIENTS : coefficient + covered;
        if (!skipped_bits || coefficient > BLOCK_COEFFICIENTS || bit > 8 * end_byte) return -1;
    }
    return bit;
}

INLINE HuffmanTable select_table(const uint16_t *lookup_tables, const uint16_t *short_tables, idx number) {
    return (HuffmanTable){lookup_tables + (number << CODE_BITS), short_tables + (number << SHORT_CODE_BITS)};
}

/* Returns, for each restart interval, the whole bytes after its last minimum coded unit (MCU), or -1 if it cannot be
 * read that far. `block_tables` names the DC and the AC table of each block of an MCU. */
KERNEL(bytes_left, 's', "result: int32[s]", "data: uint8[n]", "ends: uint32[s]", "mcu_counts: uint32[s]",
       "lookup_tables: uint16[t,65536]", "block_tables: uint8[k,2]") {
    int32_t *result = ARRAY(0);
    const u8 *data = ARRAY(1), *block_tables = ARRAY(5);
    const uint32_t *ends = ARRAY(2), *mcu_counts = ARRAY(3);
    const uint16_t *lookup_tables = ARRAY(4);
    const idx tables = SIZE('t'), blocks_per_mcu = SIZE('k');

    SCRATCH(uint16_t, short_tables, tables << SHORT_CODE_BITS);
    for (idx i = 0; i < tables << SHORT_CODE_BITS; i++) {
        const uint16_t *entries = lookup_tables + (i << REMAINING_BITS);
        uint16_t differences = 0;
        SIMD_FOR(j, 1 << REMAINING_BITS) differences |= entries[j] ^ entries[0];
        short_tables[i] = differences ? 0 : entries[0];
    }

    for (idx interval = first; interval < end; interval++) {
        const idx start_byte = interval ? ends[interval - 1] : 0, end_byte = ends[interval];
        idx bit = start_byte <= end_byte && end_byte + 4 <= SIZE('n') ? 8 * start_byte : -1;
        for (uint32_t mcu = 0; mcu < mcu_counts[interval] && bit >= 0; mcu++)
            for (idx block = 0; block < blocks_per_mcu && bit >= 0; block++) {
                const idx dc = clamp_index(block_tables[2 * block], tables);
                const idx ac = clamp_index(block_tables[2 * block + 1], tables);
                bit = skip_block(data, bit, end_byte, select_table(lookup_tables, short_tables, dc),
                                 select_table(lookup_tables, short_tables, ac));
            }
        result[interval] = bit < 0 ? -1 : (8 * end_byte - bit) / 8;
    }
    return true;
}
