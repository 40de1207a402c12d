/* The iLink 3 frames that loadgen.c writes, in version 9 of schema 8, for a little-endian machine. */
#include <stdint.h>

enum {
    NEGOTIATE = 500,
    NEGOTIATION_RESPONSE = 501,
    ESTABLISH = 503,
    ESTABLISHMENT_ACK = 504,
    SEQUENCE = 506,
    NEW_ORDER_SINGLE = 514,
    EXECUTION_REPORT_NEW = 522,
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

typedef struct {
    int64_t price;
    uint32_t quantity;
    int32_t security_id;
    uint8_t side;
    uint32_t seq;
    char sender_id[20], cl_ord_id[20];
    uint64_t party_details_id, request_id, sending_time;
    int64_t stop_price;
    char location[5];
    uint32_t min_quantity, display_quantity;
    uint16_t expire_date;
    uint8_t ord_type, time_in_force, manual, exec_inst, execution_mode, liquidity, managed, short_sale;
    int64_t discretion_price, reservation_price;
} NewOrderSingle;

typedef struct {
    uint32_t seq;
    uint64_t uuid;
    char exec_id[40], sender_id[20], cl_ord_id[20];
    uint64_t party_details_id, order_id;
    int64_t price, stop_price;
    uint64_t transact_time, sending_time, request_id, cross_id, host_cross_id;
    char location[5];
    int32_t security_id;
    uint32_t quantity, min_quantity, display_quantity;
    uint16_t expire_date, delay_duration;
    uint8_t ord_type, side, time_in_force, manual, poss_retrans, split, cross_type, exec_inst;
    uint8_t execution_mode, liquidity, managed, short_sale;
    uint64_t delay_to_time;
    int64_t discretion_price, reservation_price;
    uint8_t priority;
} ExecutionReportNew;

#pragma pack(pop)

/* What every order and every report says. An optional field that is null holds its largest value. */
#define COMMON_FIELDS                                                                                         \
    .quantity = 10, .security_id = 1003, .sender_id = "OPERATOR", .party_details_id = 7, .location = "US,IL", \
    .ord_type = '2', .stop_price = INT64_MAX, .min_quantity = UINT32_MAX, .display_quantity = UINT32_MAX,     \
    .expire_date = UINT16_MAX, .liquidity = UINT8_MAX, .managed = UINT8_MAX, .short_sale = UINT8_MAX,         \
    .discretion_price = INT64_MAX, .reservation_price = INT64_MAX

static const NewOrderSingle USUAL_ORDER = {COMMON_FIELDS};
static const ExecutionReportNew USUAL_REPORT = {
    COMMON_FIELDS,      .cross_id = UINT64_MAX,  .host_cross_id = UINT64_MAX, .delay_duration = UINT16_MAX,
    .split = UINT8_MAX, .cross_type = UINT8_MAX, .delay_to_time = UINT64_MAX, .priority = UINT8_MAX,
};
