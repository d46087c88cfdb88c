/* Walks a JPEG's Huffman codes without decoding them. */
#include "kernel.h"

enum { END_OF_BLOCK = 128, QUICK = 10, REST = 16 - QUICK };

/* Entries by 16 bits, and by the first few of them where those decide: that table stays in the cache. */
typedef struct { const uint16_t *whole, *quick; } Codes;

/* The bit after one block, or -1. The four bytes from `last` on can be read. */
INLINE idx after_block(const u8 *data, idx at, idx last, Codes first, Codes others) {
    for (int filled = 0; filled < 64;) {
        uint32_t word;
        memcpy(&word, data + (at >> 3), 4);
        word = __builtin_bswap32(word) << (at & 7);
        int entry = first.quick[word >> (32 - QUICK)];
        if (__builtin_expect(!entry, 0)) entry = first.whole[word >> 16];
        first = others;
        at += entry >> 8;
        filled = (entry & 255) == END_OF_BLOCK ? 64 : filled + (entry & 255);
        if (entry < 256 || filled > 64 || at > 8 * last) return -1;
    }
    return at;
}

KERNEL(bytes_left, 's', "i:s B:n I:s I:s H:t,65536 B:k,2") {
    const uint32_t *ends = job->array[2], *counts = job->array[3];
    const uint16_t *codes = job->array[4];
    const u8 *blocks = job->array[5];
    SCRATCH(uint16_t, quick, SIZE('t') << QUICK);
    for (idx i = 0; i < SIZE('t') << QUICK; i++) {
        uint16_t differ = 0;
        EACH(j, 1 << REST) differ |= codes[(i << REST) + j] ^ codes[i << REST];
        quick[i] = differ ? 0 : codes[i << REST];
    }
    for (idx run = first; run < end; run++) {
        const idx start = run ? ends[run - 1] : 0, last = ends[run];
        idx at = start <= last && last + 4 <= SIZE('n') ? 8 * start : -1;
        for (uint32_t unit = 0; unit < counts[run] && at >= 0; unit++)
            for (idx i = 0; i < SIZE('k') && at >= 0; i++) {
                const idx dc = within(blocks[2 * i], SIZE('t')), ac = within(blocks[2 * i + 1], SIZE('t'));
                const Codes own[] = {{codes + (dc << 16), quick + (dc << QUICK)}, {codes + (ac << 16), quick + (ac << QUICK)}};
                at = after_block(job->array[1], at, last, own[0], own[1]);
            }
        ((int32_t *)job->array[0])[run] = at < 0 ? -1 : (8 * last - at) / 8;
    }
    return 1;
}
