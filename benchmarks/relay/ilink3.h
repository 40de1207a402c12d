/* The frames of iLink 3's session layer that loadgen.c writes, in version 9 of schema 8, for a little-endian machine. */
#include <stdint.h>

enum {
    NEGOTIATE = 500,
    NEGOTIATION_RESPONSE = 501,
    ESTABLISH = 503,
    ESTABLISHMENT_ACK = 504,
    SEQUENCE = 506,
    PARTY_DETAILS_DEFINITION_REQUEST = 518,
};

#pragma pack(push, 1)

typedef struct {
    uint16_t length, magic, block_length, template, schema, version;
} Header;

typedef struct {
    uint8_t signature[32];
    char access_key_id[20];
    uint64_t uuid, timestamp;
    char session[3], firm[5];
    uint16_t credentials_length;
} Negotiate;

typedef struct {
    uint64_t uuid, timestamp;
    uint16_t key_expiration;
    uint8_t fault_tolerance, split;
    uint32_t previous_seq;
    uint64_t previous_uuid;
    uint8_t environment;
    uint16_t credentials_length;
} NegotiationResponse;

typedef struct {
    uint8_t signature[32];
    char access_key_id[20], system_name[30], system_version[10], system_vendor[10];
    uint64_t uuid, timestamp;
    uint32_t next_seq;
    char session[3], firm[5];
    uint16_t keep_alive_ms, credentials_length;
} Establish;

typedef struct {
    uint64_t uuid, timestamp;
    uint32_t next_seq, previous_seq;
    uint64_t previous_uuid;
    uint16_t keep_alive_ms, key_expiration;
    uint8_t fault_tolerance, split, environment;
} EstablishmentAck;

#pragma pack(pop)
