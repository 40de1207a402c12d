/* Both ends of a relay, in one thread: traders that send a day's requests, and an exchange that answers them.
 *
 *     loadgen ROUTES TRADER_SCRIPT EXCHANGE_SCRIPT [tls]
 *
 * The scripts (script.py) hold one day, each in the protocol of its end. Every message must arrive once and in its
 * turn, and from FIX to FIX with the fields that it was sent with. A frame must have the script's instrument, side,
 * quantity and price. Anything else ends the program with an error.
 *
 * It prints the port on which its exchange listens, then obeys commands from stdin and answers each with one
 * line of JSON. A round trip runs from a request to its first answer; the request is in flight until its last.
 *
 *     connect PORT                 log every trader on through the relay at PORT
 *     window REQUESTS SECONDS      keep this many requests in flight
 *     count REQUESTS MESSAGES      the same, until that many messages have arrived
 *     rate PER_SECOND SECONDS      offer requests on a schedule, until then or SIGUSR1; each is timed from when it was due
 *
 * These add messages that are not in the script, in FIX only. Their IDs start with a letter.
 *
 *     rest ORDERS                  orders that the exchange leaves resting
 *     rfqs COUNT                   RFQs, which the exchange acknowledges
 *     holds COUNT PER_SECOND       early crosses, under requests at that rate; reports how late each entered
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/hmac.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "ilink3.h"
#include "script.h"

enum { MAX_ROUTES = 256, BUFFER = 1 << 22, RING = 1 << 18, MAX_SAMPLES = 1 << 24, MAX_CROSSES = 10000 };
static const int64_t SECOND = 1000000000, PATIENCE = 30 * 1000000000LL;
#define SOH "\x01"

typedef struct {
    int fd, is_exchange, is_dirty;
    const Script *script;
    SSL *tls;
    long seq;
    long awaited; /* the number of the request that the next message belongs to */
    uint32_t awaited_answer;
    uint64_t uuid;
    char identity[64];
    size_t in_size, out_size;
    char *in, *out;
} Peer;

/* The size and the sum of a message's bytes. Neither depends on the order of its fields, which QuickFIX changes. */
typedef uint64_t Digest;

static Peer traders[MAX_ROUTES], exchanges[MAX_ROUTES], *dirty[2 * MAX_ROUTES];
static Script trader_script, exchange_script;
static int routes, exchange_count, dirty_count, up_count, listener, poller, refills, sends_crosses;
static volatile sig_atomic_t is_interrupted;
static SSL_CTX *tls;
static long sent, answered, arrived, sample_count;
static long resting_sent, resting_answered, rfqs_sent, rfqs_answered, crosses_entered;
static struct { int64_t sent_at; Digest digests[MAX_STEP_MESSAGES]; } in_flight[RING];
static int64_t samples[MAX_SAMPLES];
static struct { int64_t rfq_entered, due, entered; } crosses[MAX_CROSSES];
static char stamp[32];
static uint64_t stamp_ns;

static _Noreturn void fail(const char *what) {
    fprintf(stderr, "loadgen: %s\n", what);
    exit(1);
}

static int64_t clock_ns(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

static int64_t now_ns(void) { return clock_ns(CLOCK_MONOTONIC); }

static void update_stamp(void) {
    static int64_t stamped_ms;
    int64_t ms = (stamp_ns = clock_ns(CLOCK_REALTIME)) / 1000000;
    if (ms == stamped_ms) return;
    stamped_ms = ms;
    time_t seconds = ms / 1000;
    struct tm parts;
    size_t size = strftime(stamp, sizeof stamp, "%Y%m%d-%H:%M:%S", gmtime_r(&seconds, &parts));
    sprintf(stamp + size, ".%03d", (int)(ms % 1000));
}

static Digest digest_of(const char *bytes, size_t size) {
    uint32_t sum = 0;
    for (size_t index = 0; index < size; index++) sum += (unsigned char)bytes[index];
    return (Digest)size << 32 | sum;
}

static const Step *step_of(const Peer *peer, long number) { return &peer->script->steps[number % peer->script->count]; }

/* Writing */

static char *put(char *at, const char *text) { return stpcpy(at, text); }

static char *put_number(char *at, long number) {
    char digits[24], *first = digits + sizeof digits;
    do *--first = '0' + number % 10; while (number /= 10);
    return mempcpy(at, first, digits + sizeof digits - first);
}

static char body[1024];

static char *begin(Peer *peer, const char *type) {
    char *at = put_number(put(put(put(body, "35="), type), SOH "34="), ++peer->seq);
    return put(put(put(put(at, peer->identity), "52="), stamp), SOH);
}

/* Where the peer's next message goes. */
static char *reserve(Peer *peer) {
    if (peer->out_size + sizeof body + 64 > BUFFER) fail("the relay has stopped reading");
    if (!peer->is_dirty) dirty[dirty_count++] = peer;
    peer->is_dirty = 1;
    return peer->out + peer->out_size;
}

static void finish(Peer *peer, char *end) {
    char *start = reserve(peer);
    char *at = mempcpy(put(put_number(put(start, "8=FIX.4.4" SOH "9="), end - body), SOH), body, end - body);
    unsigned sum = digest_of(start, at - start) % 256;
    char trailer[] = {'1', '0', '=', '0' + sum / 100, '0' + sum / 10 % 10, '0' + sum % 10, 1};
    peer->out_size = (char *)mempcpy(at, trailer, sizeof trailer) - peer->out;
}

static void send_frame(Peer *peer, int template, const void *frame, size_t size) {
    size_t data_size = template < ESTABLISHMENT_ACK ? 2 : 0; /* those end with empty Credentials */
    Header header = {sizeof header + size, 0xCAFE, size - data_size, template, 8, 9};
    memcpy(mempcpy(reserve(peer), &header, sizeof header), frame, size);
    peer->out_size += header.length;
}

static void flush(void) {
    int kept = 0;
    for (int index = 0; index < dirty_count; index++) {
        Peer *peer = dirty[index];
        ssize_t size = peer->tls ? SSL_write(peer->tls, peer->out, peer->out_size)
                                 : write(peer->fd, peer->out, peer->out_size);
        if (size > 0) memmove(peer->out, peer->out + size, peer->out_size -= size);
        if ((peer->is_dirty = peer->out_size > 0)) dirty[kept++] = peer;
    }
    dirty_count = kept;
}

static void fill(const Peer *peer, char *at, const Slot *slot, long number, const char *request) {
    uint64_t id = 1 + number - slot->argument; /* no ID is zero */
    uint32_t seq = peer->seq;
    switch (slot->fill) {
    case ID_TEXT:
        for (at += ID_DIGITS; id; id /= 10) *--at = '0' + id % 10;
        break;
    case ID_NUMBER: memcpy(at, &id, sizeof id); break;
    case STAMP_TEXT: memcpy(at, stamp, STAMP_BYTES); break;
    case STAMP_NUMBER: memcpy(at, &stamp_ns, sizeof stamp_ns); break;
    case SEQ_NUM: memcpy(at, &seq, sizeof seq); break;
    case UUID: memcpy(at, &peer->uuid, sizeof peer->uuid); break;
    case ECHO: memcpy(at, request + slot->argument, sizeof(uint64_t)); break;
    }
}

/* Returns its digest, if it is FIX. */
static Digest send_message(Peer *peer, const Message *message, long number, const char *request) {
    int is_binary = peer->script->is_binary;
    char *at = is_binary ? (peer->seq++, reserve(peer)) : begin(peer, (char[]){message->kind >> 8, 0});
    memcpy(at, content_of(message), message->size);
    for (const Slot *slot = message->slots; slot < message->slots + message->slot_count; slot++)
        fill(peer, at + slot->offset, slot, number, request);
    if (is_binary) {
        peer->out_size += message->size;
        return 0;
    }
    finish(peer, at + message->size);
    return digest_of(at, message->size);
}

/* Sends request `number` if `index` is 0, and otherwise one of the answers to it. */
static void send_scripted(Peer *peer, long number, int index, const char *request) {
    in_flight[number % RING].digests[index] = send_message(peer, step_of(peer, number)->messages[index], number, request);
}

static void send_request(int64_t due) {
    if (sent - answered >= RING / 2) fail("the relay has fallen too far behind");
    in_flight[sent % RING].sent_at = due;
    send_scripted(&traders[sent % routes], sent, 0, NULL);
    sent++;
}

/* The credentials are those that rig.py gives the gateway. */
#define CREDENTIALS .access_key_id = "TRADERKEY00000000001", .session = "ABC", .firm = "001"

static void sign(uint8_t *signature, uint64_t uuid, const char *more) {
    static const char key[] = "the secret of the load generator";
    int size = sprintf(body, "%lu\n%lu\nABC\n001%s", stamp_ns, uuid, more);
    HMAC(EVP_sha256(), key, strlen(key), (uint8_t *)body, size, signature, NULL);
}

static void send_negotiate(Peer *trader) {
    Negotiate frame = {CREDENTIALS, .uuid = trader->uuid = stamp_ns / 1000, .timestamp = stamp_ns};
    sign(frame.signature, frame.uuid, "");
    send_frame(trader, NEGOTIATE, &frame, sizeof frame);
}

static void send_establish(Peer *trader) {
    Establish frame = {CREDENTIALS, .system_name = "loadgen", .system_version = "1", .system_vendor = "ACME",
                       .uuid = trader->uuid, .timestamp = stamp_ns, .next_seq = 1, .keep_alive_ms = 60000};
    sign(frame.signature, frame.uuid, "\nloadgen\n1\nACME\n1\n60000");
    send_frame(trader, ESTABLISH, &frame, sizeof frame);
}

/* An option, so the gateway watches the order for 15 s. */
#define RESTING_TERMS "1=ACCOUNT7" SOH "55=OZCH7 P0450" SOH "54=1" SOH "38=10" SOH "60=%s" SOH

static void send_resting_order(Peer *trader) {
    long id = resting_sent++;
    char *at = begin(trader, "D");
    finish(trader, at + sprintf(at, "11=R%ld" SOH RESTING_TERMS "40=2" SOH "44=%ld" SOH, id, stamp, 1 + id % 50));
}

static void accept_resting_order(Peer *exchange, long id) {
    char *at = begin(exchange, "8");
    finish(exchange, at + sprintf(at, "37=R%ld" SOH "11=R%ld" SOH "17=R%ld" SOH "150=0" SOH "39=0" SOH RESTING_TERMS
                                      "151=10" SOH "14=0" SOH "6=0" SOH, id, id, id, stamp));
}

static void send_rfq(Peer *trader) {
    long id = rfqs_sent++;
    char *at = begin(trader, "R");
    finish(trader, at + sprintf(at, "131=Q%ld" SOH "146=1" SOH "55=OZCH7 C%04ld" SOH, id, 1 + id % 5000));
}

static void send_cross(Peer *trader, long id) {
    char *at = begin(trader, "s");
    at += sprintf(at, "548=X%ld" SOH "549=20" SOH "550=0" SOH "552=2" SOH "54=1" SOH "11=B%ld" SOH "1=BUYER" SOH
                      "38=10" SOH "54=2" SOH "11=S%ld" SOH "1=SELLER" SOH "38=10" SOH "55=OZCH7 C%04ld" SOH
                      "60=%s" SOH "40=2" SOH "44=12.5" SOH, id, id, id, 1 + id % 5000, stamp);
    finish(trader, at);
}

/* Reading */

static _Noreturn void reject(const Peer *peer, const char *message, size_t size, const char *why) {
    fprintf(stderr, "the %s received ", peer->is_exchange ? "exchange" : "trader");
    if (peer->script->is_binary) fprintf(stderr, "template %d: ", ((const Header *)message)->template);
    for (const char *at = message; at < message + size; at++) fputc(*at >= ' ' ? *at : *at == 1 ? '|' : '.', stderr);
    fputc('\n', stderr);
    fail(why);
}

/* Inlined, so that the comparison is with a constant. That is quicker than memmem, on so short a text. */
static inline __attribute__((always_inline)) const char *find(const Peer *peer, const char *message, size_t size,
                                                              const char *prefix) {
    for (const char *at = message; at + strlen(prefix) < message + size; at++)
        if (!memcmp(at, prefix, 4) && !memcmp(at, prefix, strlen(prefix))) return at + strlen(prefix);
    reject(peer, message, size, "that message was not expected");
}

static int64_t release_time(const char *text) {
    struct tm parts = {0};
    const char *fraction = strptime(text, "%Y-%m-%dT%H:%M:%S.", &parts);
    if (!fraction) fail("a pending report gave no release time");
    return timegm(&parts) * SECOND + atol(fraction) * 1000;
}

static const Message *awaited_message(const Peer *peer) {
    return step_of(peer, peer->awaited)->messages[peer->is_exchange ? 0 : 1 + peer->awaited_answer];
}

/* The awaited message has arrived. */
static void on_scripted(Peer *peer, const char *message, int64_t now) {
    long number = peer->awaited;
    uint32_t count = step_of(peer, number)->count;
    arrived++;
    if (peer->is_exchange) {
        for (uint32_t index = 1; index < count; index++) send_scripted(peer, number, index, message);
    } else {
        if (!peer->awaited_answer && sample_count < MAX_SAMPLES)
            samples[sample_count++] = now - in_flight[number % RING].sent_at;
        if (++peer->awaited_answer < count - 1) return;
        peer->awaited_answer = 0;
        answered++;
        if (refills) send_request(now);
    }
    peer->awaited += routes;
}

static int is_awaited_id(const Peer *peer, const char *digits) {
    long id = 0;
    for (int index = 0; index < ID_DIGITS; index++) id = 10 * id + digits[index] - '0';
    return id == 1 + peer->awaited && peer->awaited < sent;
}

/* Checks the CheckSum, and returns the digest of all but the seven header fields and the trailer that a relay writes. */
static Digest checked_digest(const Peer *peer, const char *message, size_t size) {
    const char *trailer = message + size - strlen("10=000" SOH);
    Digest digest = digest_of(message, trailer - message);
    if (digest % 256 != (Digest)atoi(trailer + 3)) reject(peer, message, size, "its CheckSum is wrong");
    for (int found = 0; found < 7 && message < trailer;) {
        Digest field = 0;
        int tag = 0;
        for (const char *digit = message; *digit != '='; digit++) tag = 10 * tag + *digit - '0';
        do field += (1ULL << 32) + (unsigned char)*message; while (*message++ != *SOH);
        if (tag == 8 || tag == 9 || tag == 34 || tag == 35 || tag == 49 || tag == 52 || tag == 56) {
            digest -= field;
            found++;
        }
    }
    return digest;
}

static void on_logon(Peer *peer, const char *message, size_t size) {
    if (peer->is_exchange) {
        const char *sender = find(peer, message, size, SOH "49="), *target = find(peer, message, size, SOH "56=");
        sprintf(peer->identity, SOH "49=%.*s" SOH "56=%.*s" SOH, (int)strcspn(target, SOH), target,
                (int)strcspn(sender, SOH), sender);
        /* The route's number. A relay that only copies bytes leaves the trader's CompIDs. */
        peer->awaited = atol(*sender == 'T' ? sender + strlen("TRADER") : target + strlen("EXCH"));
        finish(peer, put(begin(peer, "A"), "98=0" SOH "108=3600" SOH));
    }
    up_count++;
}

/* `id` is a letter and a number. */
static void on_unscripted(Peer *peer, const char *message, size_t size, char type, const char *id) {
    long number = atol(id + 1);
    if (type == 'D') {
        accept_resting_order(peer, number);
    } else if (type == '8' && *id == 'R' && *find(peer, message, size, SOH "150=") == '0') {
        resting_answered++;
    } else if (type == '8') {
        crosses[number % MAX_CROSSES].due = release_time(find(peer, message, size, SOH "58=Held until "));
    } else if (type == 'R') {
        crosses[number % MAX_CROSSES].rfq_entered = clock_ns(CLOCK_REALTIME);
        finish(peer, put(put_number(put(begin(peer, "b"), "131=Q"), number), SOH "297=0" SOH));
    } else if (type == 'b') {
        rfqs_answered++;
        if (sends_crosses) send_cross(peer, number);
    } else if (type == 's') {
        crosses[number % MAX_CROSSES].entered = clock_ns(CLOCK_REALTIME);
        crosses_entered++;
    } else {
        reject(peer, message, size, "that message was not expected");
    }
}

static void on_message(Peer *peer, const char *message, size_t size, int64_t now) {
    char type = *find(peer, message, size, SOH "35=");
    if (type == 'A') return on_logon(peer, message, size);
    if (type == '0') return;
    const char *id = type == 'R' || type == 'b' ? find(peer, message, size, SOH "131=")
                                                : find(peer, message, size, SOH "11=");
    if (*id >= 'A') return on_unscripted(peer, message, size, type, id);
    int kind = type << 8 | (type == '8' ? *find(peer, message, size, SOH "150=") : 0);
    if (kind != awaited_message(peer)->kind || !is_awaited_id(peer, id))
        reject(peer, message, size, "another message was due");
    Digest digest = checked_digest(peer, message, size);
    if (trader_script.is_binary == exchange_script.is_binary &&
        digest != in_flight[peer->awaited % RING].digests[peer->is_exchange ? 0 : 1 + peer->awaited_answer])
        reject(peer, message, size, "its fields are not those that were sent");
    on_scripted(peer, message, now);
}

static void on_frame(Peer *peer, const char *whole, int64_t now) {
    const Message *awaited = awaited_message(peer);
    const void *frame = whole + sizeof(Header);
    int template = ((const Header *)whole)->template;
    if (template == awaited->kind && is_awaited_id(peer, whole + awaited->slots[0].offset)) {
        for (const Slot *slot = awaited->slots; slot < awaited->slots + awaited->slot_count; slot++)
            if (slot->fill == KEPT && memcmp(whole + slot->offset, content_of(awaited) + slot->offset, slot->argument))
                reject(peer, whole, ((const Header *)whole)->length, "its terms are not those that were sent");
        on_scripted(peer, whole, now);
    } else if (template == PARTY_DETAILS_DEFINITION_REQUEST) { /* neither it nor its answer is counted */
        send_message(peer, peer->script->steps[peer->script->count].messages[0], 0, whole);
    } else if (template == NEGOTIATE) {
        const Negotiate *request = frame;
        NegotiationResponse response = {peer->uuid = request->uuid, request->timestamp, UINT16_MAX, 1, UINT8_MAX};
        send_frame(peer, NEGOTIATION_RESPONSE, &response, sizeof response);
    } else if (template == NEGOTIATION_RESPONSE) {
        send_establish(peer);
    } else if (template == ESTABLISH) {
        const Establish *request = frame;
        EstablishmentAck ack = {peer->uuid, request->timestamp, 1, 0, 0, request->keep_alive_ms, UINT16_MAX, 1, UINT8_MAX};
        send_frame(peer, ESTABLISHMENT_ACK, &ack, sizeof ack);
        up_count++;
    } else if (template == ESTABLISHMENT_ACK) {
        up_count++;
    } else if (template != SEQUENCE) {
        reject(peer, whole, ((const Header *)whole)->length, "another frame was due");
    }
}

/* Each of these two handles what is whole, and returns where the rest begins. */

static char *read_frames(Peer *peer, char *at, char *end, int64_t now) {
    for (; end - at >= (long)sizeof(Header) && ((Header *)at)->length <= end - at; at += ((Header *)at)->length)
        on_frame(peer, at, now);
    return at;
}

static char *read_messages(Peer *peer, char *message, char *end, int64_t now) {
    while (end - message > 24) {
        char *length_end;
        size_t length = strtol(message + strlen("8=FIX.4.4" SOH "9="), &length_end, 10);
        char *next = length_end + 1 + length + strlen("10=000" SOH);
        if (next > end) break;
        on_message(peer, message, next - message, now);
        message = next;
    }
    return message;
}

static void on_readable(Peer *peer) {
    do {
        char *end = peer->in + peer->in_size;
        size_t room = BUFFER - 1 - peer->in_size;
        ssize_t size = peer->tls ? SSL_read(peer->tls, end, room) : read(peer->fd, end, room);
        if (size < 0 && errno == EAGAIN) return;
        if (size <= 0) fail("the relay closed a connection");
        *(end += size) = 0;
        char *rest = (peer->script->is_binary ? read_frames : read_messages)(peer, peer->in, end, now_ns());
        memmove(peer->in, rest, peer->in_size = end - rest);
    } while (peer->tls && SSL_pending(peer->tls));
}

static void adopt(Peer *peer, int fd) {
    int yes = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
    fcntl(fd, F_SETFL, O_NONBLOCK);
    peer->fd = fd;
    peer->script = peer->is_exchange ? &exchange_script : &trader_script;
    peer->in = malloc(BUFFER);
    peer->out = malloc(BUFFER);
    epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.ptr = peer}});
}

static void turn(int timeout_ms) {
    static int64_t heard;
    struct epoll_event events[2 * MAX_ROUTES];
    flush();
    int count = epoll_wait(poller, events, 2 * MAX_ROUTES, dirty_count ? 0 : timeout_ms);
    if (count > 0 || !heard) heard = now_ns();
    if (count <= 0 && timeout_ms && now_ns() - heard > PATIENCE) fail("the relay has fallen silent, and some message has not arrived");
    update_stamp();
    for (int index = 0; index < count; index++) {
        if (events[index].data.ptr) {
            on_readable(events[index].data.ptr);
        } else if (exchange_count < MAX_ROUTES) {
            exchanges[exchange_count].is_exchange = 1;
            adopt(&exchanges[exchange_count++], accept(listener, NULL, NULL));
        }
    }
}

/* Commands */

static struct sockaddr_in loopback(int port) {
    return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
}

static void log_on(int port) {
    struct sockaddr_in address = loopback(port);
    for (int route = 0; route < routes; route++) {
        Peer *trader = &traders[route];
        int fd = socket(AF_INET, SOCK_STREAM, 0);
        if (connect(fd, (struct sockaddr *)&address, sizeof address)) fail("cannot connect to the relay");
        if (tls && (!SSL_set_fd(trader->tls = SSL_new(tls), fd) || SSL_connect(trader->tls) != 1))
            fail("no TLS handshake");
        adopt(trader, fd);
        sprintf(trader->identity, SOH "49=TRADER%d" SOH "56=GW" SOH, route);
        trader->awaited = route;
        if (trader_script.is_binary) send_negotiate(trader);
        else finish(trader, put(begin(trader, "A"), "98=0" SOH "108=3600" SOH));
        turn(0);
    }
    while (up_count < 2 * routes) turn(100);
    for (int64_t until = now_ns() + SECOND / 5; now_ns() < until;) turn(10); /* for the Logons to land */
}

static void run_window(long window, int64_t until, long total) {
    while (window--) send_request(now_ns());
    for (refills = 1; now_ns() < until && arrived < total;) turn(100);
    refills = 0;
}

/* It spins, since no timer is fine enough. The crosses start within 4 s, so all are held at once. */
static void run_schedule(double per_second, int64_t duration, long cross_count) {
    int64_t began = now_ns(), now;
    long first = sent, first_rfq = rfqs_sent;
    sends_crosses = cross_count > 0;
    while ((now = now_ns()) < began + duration && !is_interrupted) {
        for (int64_t next; (next = began + (sent - first) * 1e9 / per_second) <= now;)
            send_request(next);
        if (rfqs_sent - first_rfq < cross_count && (rfqs_sent - first_rfq) * 4 * SECOND / cross_count < now - began)
            send_rfq(&traders[0]);
        turn(0);
    }
    sends_crosses = is_interrupted = 0;
}

static void run_unscripted(long count, void (*send)(Peer *), const long *sent_count, const long *answered_count) {
    for (long total = *sent_count + count; *answered_count < total; turn(100))
        while (*sent_count < total && *sent_count - *answered_count < 256) send(&traders[0]);
}

static int compare(const void *one, const void *other) {
    return (*(int64_t *)one > *(int64_t *)other) - (*(int64_t *)one < *(int64_t *)other);
}

static double percentile_us(double share) {
    return sample_count ? samples[(long)(share * (sample_count - 1))] / 1e3 : 0;
}

/* The samples become the crosses' lateness. Returns how many entered before their time or inside the wait. */
static long sample_crosses(long first, long count) {
    long early = 0;
    if (crosses_entered < count) fail("not every cross entered");
    for (sample_count = 0; sample_count < count; sample_count++) {
        typeof(*crosses) cross = crosses[(first + sample_count) % MAX_CROSSES];
        samples[sample_count] = cross.entered - cross.due;
        early += cross.entered < cross.due || cross.entered - cross.rfq_entered < 5 * SECOND;
    }
    return early;
}

static void obey(const char *command, double one, double other) {
    long first = arrived, first_rfq = rfqs_sent, early = 0;
    int64_t began = now_ns(), cpu = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    sample_count = crosses_entered = 0;
    update_stamp();
    if (!strcmp(command, "connect")) log_on(one);
    else if (!strcmp(command, "window")) run_window(one, began + other * SECOND, INT64_MAX);
    else if (!strcmp(command, "count")) run_window(one, INT64_MAX, first + other);
    else if (!strcmp(command, "rest")) run_unscripted(one, send_resting_order, &resting_sent, &resting_answered);
    else if (!strcmp(command, "rate")) run_schedule(one, other * SECOND, 0);
    else if (!strcmp(command, "holds")) run_schedule(other, 10 * SECOND, one);
    else if (!strcmp(command, "rfqs")) run_unscripted(one, send_rfq, &rfqs_sent, &rfqs_answered);
    else fail("unknown command");
    while (answered < sent) turn(100);
    double seconds = (now_ns() - began) / 1e9, busy = (clock_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu) / 1e9 / seconds;
    if (!strcmp(command, "holds")) early = sample_crosses(first_rfq, one);
    qsort(samples, sample_count, sizeof *samples, compare);
    printf("{\"messages_per_s\": %.0f, \"p50_us\": %.1f, \"p99_us\": %.1f, \"p999_us\": %.1f, \"max_us\": %.1f, "
           "\"early\": %ld, \"generator_busy\": %.2f, \"messages\": %ld}\n", (arrived - first) / seconds,
           percentile_us(0.5), percentile_us(0.99), percentile_us(0.999), percentile_us(1), early, busy, arrived - first);
}

static Script load_script(const char *path) {
    int fd = open(path, O_RDONLY);
    char *content = mmap(NULL, lseek(fd, 0, SEEK_END), PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);
    if (content == MAP_FAILED) fail("cannot read a script");
    return parse_script(content);
}

static void interrupt(int number) { is_interrupted = number; }

int main(int count, char **arguments) {
    if (count < 4 || (routes = atoi(arguments[1])) < 1 || routes > MAX_ROUTES)
        fail("usage: loadgen ROUTES TRADER_SCRIPT EXCHANGE_SCRIPT [tls]");
    trader_script = load_script(arguments[2]);
    exchange_script = load_script(arguments[3]);
    memset(in_flight, 0, sizeof in_flight); /* so that no page fault is timed */
    signal(SIGUSR1, interrupt);
    if (count > 4) {
        tls = SSL_CTX_new(TLS_client_method());
        SSL_CTX_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    }
    struct sockaddr_in address = loopback(0);
    socklen_t size = sizeof address;
    listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, (struct sockaddr *)&address, size) || listen(listener, 1024)) fail("cannot listen");
    getsockname(listener, (struct sockaddr *)&address, &size);
    poller = epoll_create1(0);
    epoll_ctl(poller, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {NULL}});
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("%d\n", ntohs(address.sin_port));
    char line[128], command[16];
    while (fgets(line, sizeof line, stdin)) {
        double one = 0, other = 0;
        if (sscanf(line, "%15s %lf %lf", command, &one, &other) > 0) obey(command, one, other);
    }
    return 0;
}
