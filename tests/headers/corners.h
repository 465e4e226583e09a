/* What headers are made of. A test has a C compiler say where each field is. */
#ifndef CORNERS_H
#define CORNERS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#define BLOCK_SIZE (1 << 9)
#define NDIRECT 5
#define NAME_BYTES \
    (BLOCK_SIZE / 16 - sizeof(uint16_t) - 1)
#define ROUND(x) ((x) + 1)

typedef uint32_t block_t;
typedef enum { FREE, REGULAR = 3, FOLDER } kind_t;

#if BLOCK_SIZE > 512 || defined(WIDE)
typedef uint64_t length_t;
#else
typedef uint16_t length_t;
#endif

struct extent {
    block_t start;
    length_t length;
};

typedef struct {
    char magic[3];  // marks the format
    unsigned long blocks;
    short a, b[FOLDER];
    bool is_clean;
    off_t end;
} superblock_t;

struct inode_disk {
    kind_t kind;
    unsigned is_used : 1;
    unsigned links : 9;
    uint8_t after_bits;
    struct timespec changed;
    /* the first blocks */
    block_t direct[NDIRECT + 1][2];
    struct extent runs[2];
    signed char last;
};

#pragma pack(push, 1)
struct dirent_disk {
    uint8_t in_use;
    uint16_t inode;
    char name[NAME_BYTES];
    int64_t when;
};
#pragma pack(pop)

struct __attribute__((packed)) tight {
    char one;
    int four;
    long long eight __attribute__((aligned(4)));
};

struct in_memory {
    int count;
    struct in_memory *next;
    union {
        int number;
        char letters[6];
    } either;
    char tail;
};

typedef union {
    struct {
        short count;  // a "\0" ends it
        char rest[ROUND(ROUND(NDIRECT))];
        int last;
    };
    char block[BLOCK_SIZE];
} padded_t;

#ifndef __GNUC__
struct beyond {
    char bytes[FROM_ELSEWHERE];
};
#endif

int read_block(block_t number, void *into);
static inline int twice(int x) { return 2 * x; }

#endif
