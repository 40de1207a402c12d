/* kernel.py in C. That file says what each function does, and tests hold the two equal.
 *
 * `scan` reads untrusted bytes. Every read is bounded by an end that was checked against the buffer's size.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

enum { SOH = 1, TRAILER_BYTES = 7, MAX_FIELDS = 1000, REQUIRED_FIELDS = 7, MSG_SEQ_NUM = 34 };
enum { BUCKETS = 128, BLOCK = 64 };
#define EACH_BYTE UINT64_C(0x0101010101010101)

typedef unsigned char byte;

typedef struct {
    uint32_t tag, value, end; /* the offsets of the value, and of the SOH after it */
    uint16_t next;            /* in the same bucket */
    byte name_bytes;          /* of the tag and its "=" */
    byte kind;
} Field;

/* A hash table of the first field with each tag. Its links are a field's index plus one, and 0 is none. */
typedef struct {
    PyObject_VAR_HEAD
    PyObject *raw;
    uint16_t buckets[BUCKETS];
    Field fields[];
} Fields;

static PyObject *no_tags; /* an empty frozenset */

/* Text */

static int is_digit(byte it) { return it >= '0' && it <= '9'; }

static int is_alphanumeric(byte it) { return is_digit(it) || ((it | 0x20) >= 'a' && (it | 0x20) <= 'z'); }

static int starts_with(const byte *at, const byte *end, const char *text) {
    return (size_t)(end - at) >= strlen(text) && memcmp(at, text, strlen(text)) == 0;
}

/* Moves `at` past up to `most` digits. Gives -1 if there is none. */
static int64_t read_digits(const byte **at, const byte *end, int most) {
    const byte *first = *at;
    int64_t value = 0;
    for (; *at < end && *at - first < most && is_digit(**at); ++*at) value = value * 10 + (**at - '0');
    return *at == first ? -1 : value;
}

/* Eight bytes as one number, with the first lowest. Where tags come in any order, the branches of a loop over
 * single bytes are often mispredicted, so the hot loops work on these. */
static uint64_t word_at(const byte *at) {
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return PY_BIG_ENDIAN ? __builtin_bswap64(word) : word;
}

/* The top bit of each byte that is over `most`. */
static uint64_t bytes_over(uint64_t word, byte most) {
    return (((word & 0x7F * EACH_BYTE) + (0x7F - most) * EACH_BYTE) | word) & 0x80 * EACH_BYTE;
}

/* A bit for each SOH among the BLOCK bytes at `at`. */
static uint64_t find_sohs(const byte *at) {
    uint64_t bits = 0;
    for (int place = 0; place < BLOCK; place += 8) {
        uint64_t tops = bytes_over(word_at(at + place) ^ SOH * EACH_BYTE, 0) ^ 0x80 * EACH_BYTE;
        bits |= (tops * 0x0002040810204081 >> 56) << place; /* the product gathers them in its top byte */
    }
    return bits;
}

/* Reads the "TAG=" at `at`, where 8 bytes must be readable, and gives its size. 0 if it is not 1 to 7 digits. */
static int read_tag(const byte *at, uint32_t *tag) {
    uint64_t word = word_at(at) ^ '0' * EACH_BYTE; /* a digit is now its value, and any other byte is over 9 */
    uint64_t others = bytes_over(word, 9);
    int digits = others ? __builtin_ctzll(others) / 8 : 0;
    if (!digits || at[0] == '0' || at[digits] != '=') return 0;
    word <<= 64 - 8 * digits;
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF; /* digits to pairs, to fours, to the whole */
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
    *tag = (uint32_t)(word * 10000 + (word >> 32));
    return digits + 1;
}

/* As codec.number. */
static int64_t number(const byte *raw, const Field *field) {
    const byte *at = raw + field->value;
    int64_t value = read_digits(&at, raw + field->end, 18);
    return at == raw + field->end ? value : -1;
}

static byte *put(byte *at, const void *from, size_t size) { return (byte *)memcpy(at, from, size) + size; }

static byte *put_bytes(byte *at, PyObject *from) { return put(at, PyBytes_AS_STRING(from), Py_SIZE(from)); }

static int count_digits(uint64_t value) {
    int count = 1;
    while (value /= 10) count++;
    return count;
}

static byte *put_number(byte *at, uint64_t value, int digits) {
    for (int place = digits - 1; place >= 0; place--, value /= 10) at[place] = '0' + value % 10;
    return at + digits;
}

/* The trailer that belongs after the bytes from `from` until `end`. */
static void put_trailer(byte *at, const byte *from, const byte *end) {
    byte sum = 0;
    while (from < end) sum += *from++;
    *put_number(put(at, "10=", 3), sum, 3) = SOH;
}

static PyObject *new_bytes(const byte *from, Py_ssize_t size) {
    return PyBytes_FromStringAndSize((const char *)from, size);
}

static byte *bytes_of(PyObject *object) { return (byte *)PyBytes_AS_STRING(object); }

/* Fields */

static const Field *find(const Fields *self, uint32_t tag) {
    for (uint16_t link = self->buckets[tag % BUCKETS]; link; link = self->fields[link - 1].next)
        if (self->fields[link - 1].tag == tag) return &self->fields[link - 1];
    return NULL;
}

/* NULL if there is no such field, or if an exception is set. */
static const Field *look_up(const Fields *self, PyObject *key) {
    int overflow;
    long tag = PyLong_AsLongAndOverflow(key, &overflow);
    return tag > 0 && tag <= INT32_MAX ? find(self, tag) : NULL;
}

static PyObject *value_of(const Fields *self, const Field *field) {
    return new_bytes(bytes_of(self->raw) + field->value, field->end - field->value);
}

static size_t start_of(const Field *field) { return field->value - field->name_bytes; }

static size_t size_of(const Field *field) { return field->end + 1 - start_of(field); }

static byte *put_field(byte *at, const Fields *self, const Field *field) {
    return put(at, bytes_of(self->raw) + start_of(field), size_of(field));
}

static int is_header(byte kind) { return kind == 'r' || kind == 's' || kind == 'h'; }

static PyObject *fields_get(PyObject *self, PyObject *key) {
    const Field *field = look_up((Fields *)self, key);
    if (field) return value_of((Fields *)self, field);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static int fields_contains(PyObject *self, PyObject *key) {
    return look_up((Fields *)self, key) ? 1 : PyErr_Occurred() ? -1 : 0;
}

static int is_skipped(const Field *field, PyObject *skipped) {
    return field->tag < Py_SIZE(skipped) && bytes_of(skipped)[field->tag];
}

static PyObject *fields_pairs(PyObject *object, PyObject *skipped) {
    const Fields *self = (Fields *)object;
    const Field *end = self->fields + Py_SIZE(self);
    if (!PyBytes_Check(skipped)) return PyErr_Format(PyExc_TypeError, "pairs takes bytes");
    Py_ssize_t count = 0, place = 0;
    for (const Field *field = self->fields; field < end; field++) count += !is_skipped(field, skipped);
    PyObject *pairs = PyList_New(count);
    for (const Field *field = self->fields; pairs && field < end; field++) {
        if (is_skipped(field, skipped)) continue;
        PyObject *tag = PyLong_FromLong(field->tag), *value = value_of(self, field);
        PyObject *pair = tag && value ? PyTuple_Pack(2, tag, value) : NULL;
        Py_XDECREF(tag);
        Py_XDECREF(value);
        if (pair) PyList_SET_ITEM(pairs, place++, pair);
        else Py_CLEAR(pairs);
    }
    return pairs;
}

static PyObject *fields_payload(PyObject *object, PyObject *Py_UNUSED(none)) {
    const Fields *self = (Fields *)object;
    const Field *body = self->fields, *trailer = &self->fields[Py_SIZE(self) - 1];
    size_t header_bytes = 0;
    for (; is_header(body->kind); body++) header_bytes += body->kind == 'h' ? size_of(body) : 0;
    PyObject *payload = new_bytes(NULL, header_bytes + start_of(trailer) - start_of(body));
    if (!payload) return NULL;
    byte *at = bytes_of(payload);
    for (const Field *field = self->fields; field < body; field++)
        if (field->kind == 'h') at = put_field(at, self, field);
    put(at, bytes_of(self->raw) + start_of(body), start_of(trailer) - start_of(body));
    return payload;
}

static PyObject *fields_pick(PyObject *object, PyObject *wanted) {
    const Fields *self = (Fields *)object;
    const Field *found[MAX_FIELDS];
    size_t count = 0, size = 0;
    if (!PyTuple_Check(wanted) || Py_SIZE(wanted) > MAX_FIELDS)
        return PyErr_Format(PyExc_TypeError, "pick takes a tuple of up to %d tags", MAX_FIELDS);
    for (Py_ssize_t index = 0; index < Py_SIZE(wanted); index++)
        if ((found[count] = look_up(self, PyTuple_GET_ITEM(wanted, index)))) size += size_of(found[count++]);
    PyObject *picked = PyErr_Occurred() ? NULL : new_bytes(NULL, size);
    if (!picked) return NULL;
    byte *at = bytes_of(picked);
    for (size_t index = 0; index < count; index++) at = put_field(at, self, found[index]);
    return picked;
}

static void fields_free(PyObject *self) {
    Py_XDECREF(((Fields *)self)->raw);
    PyObject_Free(self);
}

static PyTypeObject fields_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "gateway.fix.wire.kernel.Fields",
    .tp_basicsize = sizeof(Fields),
    .tp_itemsize = sizeof(Field),
    .tp_dealloc = fields_free,
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .tp_as_mapping = &(PyMappingMethods){.mp_subscript = fields_get},
    .tp_as_sequence = &(PySequenceMethods){.sq_contains = fields_contains},
    .tp_methods = (PyMethodDef[]){
        {"pairs", fields_pairs, METH_O, NULL},
        {"payload", fields_payload, METH_NOARGS, NULL},
        {"pick", fields_pick, METH_O, NULL},
        {NULL, NULL, 0, NULL},
    },
};

/* Scanning */

/* The size of the message at `raw`, if its frame is whole and right. Otherwise 0. */
static Py_ssize_t measure(const byte *raw, const byte *end, Py_ssize_t max_bytes) {
    if (!starts_with(raw, end, "8=")) return 0;
    const byte *at = memchr(raw, SOH, Py_MIN(end - raw, 2 + 16 + 1));
    if (!at || !starts_with(at, end, "\0019=")) return 0;
    at += 3;
    int64_t body_bytes = read_digits(&at, end, 9);
    if (body_bytes < 0 || !starts_with(at, end, "\00135=")) return 0;
    int64_t size = at + 1 - raw + body_bytes + TRAILER_BYTES;
    if (size > max_bytes || size > end - raw) return 0;
    const byte *found = raw + size - TRAILER_BYTES;
    byte trailer[TRAILER_BYTES];
    put_trailer(trailer, raw, found);
    return found[-1] == SOH && memcmp(found, trailer, TRAILER_BYTES) == 0 ? size : 0;
}

/* Notes the offset of each SOH, and counts them. Past MAX_FIELDS, it stops at the end of the block. */
static uint32_t find_ends(const byte *raw, uint32_t size, uint32_t *ends) {
    uint32_t count = 0;
    byte last[BLOCK] = {0};
    memcpy(last, raw + size - size % BLOCK, size % BLOCK);
    for (uint32_t at = 0; at < size && count <= MAX_FIELDS; at += BLOCK)
        for (uint64_t bits = find_sohs(size - at < BLOCK ? last : raw + at); bits; bits &= bits - 1)
            ends[count++] = at + __builtin_ctzll(bits);
    return count;
}

static int add_tag(PyObject **set, uint32_t tag) {
    if (!*set && !(*set = PyFrozenSet_New(NULL))) return -1;
    PyObject *key = PyLong_FromLong(tag);
    int outcome = key ? PySet_Add(*set, key) : -1;
    Py_XDECREF(key);
    return outcome;
}

/* Reads the `Py_SIZE(self)` fields of `self->raw`, and adds repeated tags to a set, which it makes if need be.
 * 1 if the message is regular, 0 if it is not, and -1 if an exception is set. */
static int read_fields(Fields *self, const uint32_t *ends, PyObject *letters, PyObject **repeated) {
    const byte *raw = bytes_of(self->raw);
    int required = 0;
    for (Py_ssize_t index = 0; index < Py_SIZE(self); index++) {
        Field *field = &self->fields[index];
        uint32_t start = index ? ends[index - 1] + 1 : 0, tag = 0;
        /* No field starts after the trailer does. That has 7 bytes, and a bytes object ends with a NUL. */
        field->name_bytes = read_tag(raw + start, &tag);
        field->tag = tag;
        field->value = start + field->name_bytes;
        field->end = ends[index];
        if (!field->name_bytes || field->value == field->end) return 0;
        field->kind = tag < Py_SIZE(letters) ? bytes_of(letters)[tag] : 'b';

        byte kind = field->kind, before = index ? field[-1].kind : 'r';
        if (index == Py_SIZE(self) - 1) kind = field->kind = 'x';
        else if (kind == 'x' || (is_header(kind) && !is_header(before))) return 0;
        if ((kind == 'd') != (before == 'l')) return 0;
        if (kind == 'd' && (tag != field[-1].tag + 1 || number(raw, field - 1) != field->end - field->value))
            return 0;
        required += kind == 'r';

        if (!find(self, tag)) {
            field->next = self->buckets[tag % BUCKETS];
            self->buckets[tag % BUCKETS] = index + 1;
        } else if (is_header(kind)) return 0;
        else if (add_tag(repeated, tag) < 0) return -1;
    }
    return required == REQUIRED_FIELDS;
}

static int is_msg_type(const byte *raw, const Field *field) {
    for (uint32_t at = field->value; at < field->end; at++)
        if (!is_alphanumeric(raw[at])) return 0;
    return field->end - field->value <= 8;
}

/* What `scan` returns for a regular message. */
static PyObject *describe(Fields *self, PyObject *begin_string, PyObject *repeated) {
    const Field *seq = find(self, MSG_SEQ_NUM);
    uint32_t highest = 0;
    for (Py_ssize_t index = 0; index < Py_SIZE(self); index++) highest = Py_MAX(highest, self->fields[index].tag);
    PyObject *type = value_of(self, &self->fields[2]), *tag = PyLong_FromLong(highest);
    PyObject *seq_num = PyLong_FromLongLong(seq ? number(bytes_of(self->raw), seq) : -1), *scanned = NULL;
    if (type && tag && seq_num) scanned = PyTuple_Pack(7, self->raw, begin_string, type, seq_num, self, repeated, tag);
    Py_XDECREF(type);
    Py_XDECREF(tag);
    Py_XDECREF(seq_num);
    return scanned;
}

/* For a message whose frame is right. */
static PyObject *scan_framed(const byte *raw, Py_ssize_t size, PyObject *begin_string, PyObject *letters) {
    uint32_t ends[MAX_FIELDS + BLOCK], count = find_ends(raw, size, ends);
    if (count <= REQUIRED_FIELDS || count > MAX_FIELDS) Py_RETURN_NONE;
    Fields *self = PyObject_NewVar(Fields, &fields_type, count);
    if (!self) return NULL;
    memset(self->buckets, 0, sizeof self->buckets);
    PyObject *repeated = NULL, *scanned = NULL;
    int is_regular = (self->raw = new_bytes(raw, size)) ? read_fields(self, ends, letters, &repeated) : -1;
    if (is_regular > 0 && is_msg_type(raw, &self->fields[2]))
        scanned = describe(self, begin_string, repeated ? repeated : no_tags);
    else if (is_regular >= 0)
        scanned = Py_NewRef(Py_None);
    Py_XDECREF(repeated);
    Py_DECREF(self);
    return scanned;
}

static PyObject *scan(PyObject *Py_UNUSED(module), PyObject *const *given, Py_ssize_t count) {
    if (count != 4 || !PyBytes_Check(given[0]) || !PyDict_Check(given[3]))
        return PyErr_Format(PyExc_TypeError, "scan takes bytes, two integers and a dict");
    Py_ssize_t start = PyLong_AsSsize_t(given[1]), max_bytes = PyLong_AsSsize_t(given[2]);
    if (PyErr_Occurred()) return NULL;
    if (start < 0 || start > Py_SIZE(given[0])) Py_RETURN_NONE;
    const byte *raw = bytes_of(given[0]) + start;
    Py_ssize_t size = measure(raw, bytes_of(given[0]) + Py_SIZE(given[0]), max_bytes);

    PyObject *begin_string, *letters;
    for (Py_ssize_t place = 0; size && PyDict_Next(given[3], &place, &begin_string, &letters);) {
        if (!PyBytes_Check(begin_string) || !PyBytes_Check(letters))
            return PyErr_Format(PyExc_TypeError, "scan takes a dict of bytes");
        Py_ssize_t length = Py_SIZE(begin_string);
        if (2 + length < size && raw[2 + length] == SOH && memcmp(raw + 2, bytes_of(begin_string), length) == 0)
            return scan_framed(raw, size, begin_string, letters);
    }
    Py_RETURN_NONE;
}

/* Composing */

static PyObject *compose(PyObject *Py_UNUSED(module), PyObject *const *given, Py_ssize_t count) {
    if (count != 5 || !PyBytes_Check(given[0]) || !PyBytes_Check(given[1]) || !PyBytes_Check(given[3]) ||
        !PyBytes_Check(given[4]))
        return PyErr_Format(PyExc_TypeError, "compose takes bytes, but for the number");
    PyObject *begin_string = given[0], *msg_type = given[1], *header = given[3], *payload = given[4];
    uint64_t seq = PyLong_AsUnsignedLongLong(given[2]);
    if (PyErr_Occurred()) return NULL;
    size_t body_bytes = strlen("35=|34=|") + Py_SIZE(msg_type) + count_digits(seq) + Py_SIZE(header) + Py_SIZE(payload);
    size_t head_bytes = strlen("8=|9=|") + Py_SIZE(begin_string) + count_digits(body_bytes);
    PyObject *message = new_bytes(NULL, head_bytes + body_bytes + TRAILER_BYTES);
    if (!message) return NULL;
    byte *at = put_bytes(put(bytes_of(message), "8=", 2), begin_string);
    at = put_number(put(at, "\0019=", 3), body_bytes, count_digits(body_bytes));
    at = put_bytes(put(at, "\00135=", 4), msg_type);
    at = put_number(put(at, "\00134=", 4), seq, count_digits(seq));
    at = put_bytes(put_bytes(put(at, "\001", 1), header), payload);
    put_trailer(at, bytes_of(message), at);
    return message;
}

static PyModuleDef module = {
    PyModuleDef_HEAD_INIT,
    .m_name = "gateway.fix.wire.kernel",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"scan", (PyCFunction)(void (*)(void))scan, METH_FASTCALL, NULL},
        {"compose", (PyCFunction)(void (*)(void))compose, METH_FASTCALL, NULL},
        {NULL, NULL, 0, NULL},
    },
};

PyMODINIT_FUNC PyInit_kernel(void) {
    if (PyType_Ready(&fields_type) < 0 || !(no_tags = PyFrozenSet_New(NULL))) return NULL;
    return PyModule_Create(&module);
}
