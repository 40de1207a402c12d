/* Both ends of a FIX relay, in one thread: traders that send 35=D and an exchange that answers 35=8.
 *
 *     loadgen ROUTES [tls | ilink3]
 *
 * With ilink3, one trader sends 514s, and the exchange answers each with a 522. It sends no RFQs or crosses.
 *
 * It prints the port on which its exchange listens, then obeys commands from stdin and answers each with one
 * line of JSON:
 *
 *     connect PORT                 log every trader on through the relay at PORT
 *     window ORDERS SECONDS        keep this many orders in flight
 *     count ORDERS TOTAL           the same, until TOTAL orders are answered
 *     rate PER_SECOND SECONDS      offer orders on a schedule; a round trip counts from the scheduled time
 *     rest ORDERS                  orders that the exchange leaves resting
 *     rfqs COUNT                   RFQs, which the exchange acknowledges
 *     holds COUNT PER_SECOND       early crosses, under orders at that rate; reports how late each entered
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/hmac.h>
#include <openssl/ssl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "ilink3.h"

enum { MAX_ROUTES = 256, BUFFER = 1 << 22, RING = 1 << 22, MAX_SAMPLES = 1 << 24, MAX_CROSSES = 10000 };
static const int64_t SECOND = 1000000000, PATIENCE = 30 * 1000000000LL;
#define SOH "\x01"
#define INSTRUMENT "55=ESH7 C6000" SOH /* an option, so the gateway watches each order for 15 s */

typedef struct {
    int fd, is_exchange, is_up, is_dirty;
    SSL *tls;
    long seq;
    uint64_t uuid;
    char identity[64];
    size_t in_size, out_size;
    char *in, *out;
} Peer;

static Peer traders[MAX_ROUTES], exchanges[MAX_ROUTES], *dirty[2 * MAX_ROUTES];
static int routes, exchange_count, dirty_count, up_count, listener, poller, refills, are_resting, sends_crosses;
static int is_binary;
static SSL_CTX *tls;
static long sent, answered, rfqs_sent, rfqs_answered, crosses_entered, sample_count;
static int64_t sent_at[RING], samples[MAX_SAMPLES];
static struct { int64_t rfq_entered, due, entered; } crosses[MAX_CROSSES];
static char stamp[32];
static uint64_t stamp_ns;

static void fail(const char *what) {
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
    unsigned sum = 0;
    for (char *byte = start; byte < at; byte++) sum += (unsigned char)*byte;
    sum %= 256;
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

static void send_binary_order(Peer *trader, long id, long whole_price) {
    NewOrderSingle order = USUAL_ORDER;
    order.seq = ++trader->seq;
    order.sending_time = stamp_ns;
    order.request_id = id;
    order.side = 1 + id % 2;
    order.price = whole_price * 1000000000 + 250000000;
    put_number(order.cl_ord_id, id);
    send_frame(trader, NEW_ORDER_SINGLE, &order, sizeof order);
}

static void send_binary_report(Peer *exchange, const NewOrderSingle *order) {
    ExecutionReportNew report = USUAL_REPORT;
    report.seq = ++exchange->seq;
    report.uuid = exchange->uuid;
    report.transact_time = report.sending_time = stamp_ns;
    report.request_id = order->request_id;
    report.order_id = 1000000000000 + order->request_id;
    report.side = order->side;
    report.price = order->price;
    put_number(report.exec_id, report.order_id);
    memcpy(report.cl_ord_id, order->cl_ord_id, sizeof report.cl_ord_id);
    send_frame(exchange, EXECUTION_REPORT_NEW, &report, sizeof report);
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

/* Bids lie below offers, over 50 prices each, so the firm never meets itself. */
static void send_order(Peer *trader, int64_t scheduled) {
    long id = sent++, whole_price = 100 + id % 2 * 50 + id / 2 % 50;
    sent_at[id % RING] = scheduled;
    if (is_binary) return send_binary_order(trader, id, whole_price);
    char *at = put_number(put(begin(trader, "D"), "11="), id);
    at = put(at, id % 2 ? SOH "1=ACCOUNT7" SOH "21=1" SOH INSTRUMENT "54=2" SOH "60="
                        : SOH "1=ACCOUNT7" SOH "21=1" SOH INSTRUMENT "54=1" SOH "60=");
    at = put_number(put(put(at, stamp), SOH "38=10" SOH "40=2" SOH "44="), whole_price);
    finish(trader, put(at, ".25" SOH "59=0" SOH));
}

static void send_report(Peer *exchange, long id, long side) {
    char *at = put_number(put(put_number(put(begin(exchange, "8"), "37=E"), id), SOH "11="), id);
    at = put_number(put(at, SOH "17=X"), id);
    at = put(at, are_resting ? SOH "150=0" SOH "39=0" SOH : SOH "150=F" SOH "39=2" SOH);
    at = put_number(put(at, "1=ACCOUNT7" SOH INSTRUMENT "54="), side);
    at = put(at, SOH "38=10" SOH "32=10" SOH "31=125.25" SOH "151=0" SOH "14=10" SOH "6=125.25" SOH "60=");
    finish(exchange, put(put(at, stamp), SOH));
}

static void send_rfq(Peer *trader) {
    long id = rfqs_sent++;
    char *at = begin(trader, "R");
    finish(trader, at + sprintf(at, "131=%ld" SOH "146=1" SOH "55=OZCH7 C%04ld" SOH, id, 1 + id % 5000));
}

static void send_cross(Peer *trader, long id) {
    char *at = begin(trader, "s");
    at += sprintf(at, "548=%ld" SOH "549=20" SOH "550=0" SOH "552=2" SOH "54=1" SOH "11=B%ld" SOH "1=BUYER" SOH
                      "38=10" SOH "54=2" SOH "11=S%ld" SOH "1=SELLER" SOH "38=10" SOH "55=OZCH7 C%04ld" SOH
                      "60=%s" SOH "40=2" SOH "44=12.5" SOH, id, id, id, 1 + id % 5000, stamp);
    finish(trader, at);
}

/* Reading */

static const char *find(const char *message, size_t size, const char *prefix) {
    const char *found = memmem(message, size, prefix, strlen(prefix));
    if (!found) {
        fprintf(stderr, "%.*s\n", (int)size, message);
        fail("that message was not expected");
    }
    return found + strlen(prefix);
}

static int64_t release_time(const char *text) {
    struct tm parts = {0};
    const char *fraction = strptime(text, "%Y-%m-%dT%H:%M:%S.", &parts);
    if (!fraction) fail("a pending report gave no release time");
    return timegm(&parts) * SECOND + atol(fraction) * 1000;
}

static void on_answer(Peer *trader, long id, int64_t now) {
    answered++;
    if (sample_count < MAX_SAMPLES) samples[sample_count++] = now - sent_at[id % RING];
    if (refills) send_order(trader, now);
}

static void on_logon(Peer *peer, const char *message, size_t size) {
    if (peer->is_exchange) {
        const char *sender = find(message, size, SOH "49="), *target = find(message, size, SOH "56=");
        sprintf(peer->identity, SOH "49=%.*s" SOH "56=%.*s" SOH, (int)strcspn(target, SOH), target,
                (int)strcspn(sender, SOH), sender);
        finish(peer, put(begin(peer, "A"), "98=0" SOH "108=3600" SOH));
    }
    peer->is_up = 1;
    up_count++;
}

static void on_message(Peer *peer, const char *message, size_t size, int64_t now) {
    char type = *find(message, size, SOH "35=");
    if (type == 'D') {
        send_report(peer, atol(find(message, size, SOH "11=")), atol(find(message, size, SOH "54=")));
    } else if (type == '8' && *find(message, size, SOH "11=") >= 'A') {
        int64_t due = release_time(find(message, size, SOH "58=Held until "));
        crosses[atol(find(message, size, SOH "548=")) % MAX_CROSSES].due = due;
    } else if (type == '8') {
        on_answer(peer, atol(find(message, size, SOH "11=")), now);
    } else if (type == 'R') {
        long id = atol(find(message, size, SOH "131="));
        crosses[id % MAX_CROSSES].rfq_entered = clock_ns(CLOCK_REALTIME);
        finish(peer, put(put_number(put(begin(peer, "b"), "131="), id), SOH "297=0" SOH));
    } else if (type == 'b') {
        rfqs_answered++;
        if (sends_crosses) send_cross(peer, atol(find(message, size, SOH "131=")));
    } else if (type == 's') {
        crosses[atol(find(message, size, SOH "548=")) % MAX_CROSSES].entered = clock_ns(CLOCK_REALTIME);
        crosses_entered++;
    } else if (type == 'A') {
        on_logon(peer, message, size);
    } else if (type != '0') {
        find(message, size, "not expected");
    }
}

static void on_frame(Peer *peer, int template, const void *frame, int64_t now) {
    if (template == NEW_ORDER_SINGLE) {
        send_binary_report(peer, frame);
    } else if (template == EXECUTION_REPORT_NEW) {
        on_answer(peer, ((const ExecutionReportNew *)frame)->request_id, now);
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
        fprintf(stderr, "template %d\n", template);
        fail("that frame was not expected");
    }
}

/* Each of these two handles what is whole, and returns where the rest begins. */

static char *read_frames(Peer *peer, char *at, char *end, int64_t now) {
    for (; end - at >= (long)sizeof(Header) && ((Header *)at)->length <= end - at; at += ((Header *)at)->length)
        on_frame(peer, ((Header *)at)->template, at + sizeof(Header), now);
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
        char *rest = (is_binary ? read_frames : read_messages)(peer, peer->in, end, now_ns());
        memmove(peer->in, rest, peer->in_size = end - rest);
    } while (peer->tls && SSL_pending(peer->tls));
}

static void adopt(Peer *peer, int fd) {
    int yes = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
    fcntl(fd, F_SETFL, O_NONBLOCK);
    peer->fd = fd;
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
    if (count <= 0 && timeout_ms && now_ns() - heard > PATIENCE) fail("the relay has fallen silent");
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
        if (is_binary) send_negotiate(trader);
        else finish(trader, put(begin(trader, "A"), "98=0" SOH "108=3600" SOH));
        turn(0);
    }
    while (up_count < 2 * routes) turn(100);
    for (int64_t until = now_ns() + SECOND / 5; now_ns() < until;) turn(10); /* for the Logons to land */
}

static void run_window(long window, int64_t until, long total) {
    for (long order = 0; order < window; order++) send_order(&traders[order % routes], now_ns());
    for (refills = 1; now_ns() < until && sent < total;) turn(100);
    refills = 0;
}

/* It spins, since no timer is fine enough. The crosses start within 4 s, so all are held at once. */
static void run_schedule(double per_second, int64_t duration, long cross_count) {
    int64_t began = now_ns(), now;
    long first = sent, first_rfq = rfqs_sent;
    sends_crosses = cross_count > 0;
    while ((now = now_ns()) < began + duration) {
        for (int64_t next; (next = began + (sent - first) * 1e9 / per_second) <= now;)
            send_order(&traders[sent % routes], next);
        if (rfqs_sent - first_rfq < cross_count && (rfqs_sent - first_rfq) * 4 * SECOND / cross_count < now - began)
            send_rfq(&traders[0]);
        turn(0);
    }
    sends_crosses = 0;
}

static void run_rfqs(long count) {
    for (long total = rfqs_sent + count; rfqs_answered < total; turn(100))
        while (rfqs_sent < total && rfqs_sent - rfqs_answered < 256) send_rfq(&traders[0]);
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
    long first = sent, first_rfq = rfqs_sent, early = 0;
    int64_t began = now_ns(), cpu = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    sample_count = crosses_entered = 0;
    are_resting = !strcmp(command, "rest");
    update_stamp();
    if (!strcmp(command, "connect")) log_on(one);
    else if (!strcmp(command, "window")) run_window(one, began + other * SECOND, INT64_MAX);
    else if (!strcmp(command, "count")) run_window(one, INT64_MAX, first + other);
    else if (are_resting) run_window(one < 256 ? one : 256, INT64_MAX, first + one);
    else if (!strcmp(command, "rate")) run_schedule(one, other * SECOND, 0);
    else if (!strcmp(command, "holds")) run_schedule(other, 10 * SECOND, one);
    else if (!strcmp(command, "rfqs")) run_rfqs(one);
    else fail("unknown command");
    while (answered < sent) turn(100);
    double seconds = (now_ns() - began) / 1e9, busy = (clock_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu) / 1e9 / seconds;
    if (!strcmp(command, "holds")) early = sample_crosses(first_rfq, one);
    qsort(samples, sample_count, sizeof *samples, compare);
    printf("{\"messages_per_s\": %.0f, \"p50_us\": %.1f, \"p99_us\": %.1f, \"p999_us\": %.1f, \"max_us\": %.1f, "
           "\"early\": %ld, \"generator_busy\": %.2f}\n", 2 * (sent - first) / seconds, percentile_us(0.5),
           percentile_us(0.99), percentile_us(0.999), percentile_us(1), early, busy);
}

int main(int count, char **arguments) {
    if (count < 2 || (routes = atoi(arguments[1])) < 1 || routes > MAX_ROUTES)
        fail("usage: loadgen ROUTES [tls | ilink3]");
    is_binary = count > 2 && !strcmp(arguments[2], "ilink3");
    if (count > 2 && !is_binary) {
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
