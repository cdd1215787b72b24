/* The tracker's telemetry packet: a cFE header and a naturally aligned payload, 136 bytes in all. */
#ifndef STARTRACKER_PACKET_H
#define STARTRACKER_PACKET_H

#include <stdint.h>

#define STARTRACKER_LAYOUT_VERSION 1
#define STARTRACKER_DEFAULT_APID 0x135

enum startracker_mode {
    STARTRACKER_MODE_NONE = 0,
    STARTRACKER_MODE_LOST_IN_SPACE = 1,
    STARTRACKER_MODE_TRACKING = 2,
    STARTRACKER_MODE_COASTING = 3
};

/* In the byte order of the `byte_order` setting. Whatever is not valid is zero. */
typedef struct {
    uint16_t layout_version;
    uint8_t mode;
    uint8_t valid;        /* of quaternion and covariance */
    uint16_t stars;       /* matched in the latest frame */
    uint8_t rate_valid;
    uint8_t spare;
    uint32_t seconds;     /* time of the measurement, since the epoch */
    uint32_t nanoseconds;
    double quaternion[4]; /* x, y, z, w: the sensor's (or body's) orientation in ICRS */
    double rate[3];       /* rad/s about its own axes */
    double covariance[6]; /* rad^2 about its own axes: xx, xy, xz, yy, yz, zz */
} startracker_payload;

/* The header is big-endian on every target. */
typedef struct {
    uint8_t message_id[2]; /* 0x0800 + APID */
    uint8_t sequence[2];   /* 0xC000 + a 14-bit count */
    uint8_t length[2];     /* the packet's, less 7 */
    uint8_t seconds[4];
    uint8_t fraction[2];   /* 1/65536 s */
    uint8_t spare[4];
    startracker_payload payload;
} startracker_packet;

typedef char startracker_packet_has_no_padding[sizeof(startracker_packet) == 136 ? 1 : -1];

#endif
