/* The file that script.py writes, which explains it. */
#include <stdint.h>

enum { ID_DIGITS = 12, STAMP_BYTES = 21, MAX_STEP_MESSAGES = 5 };
enum { ID_TEXT, ID_NUMBER, STAMP_TEXT, STAMP_NUMBER, SEQ_NUM, UUID, ECHO, KEPT };

#pragma pack(push, 1)

typedef struct {
    uint16_t fill, offset;
    uint32_t argument;
} Slot;

typedef struct {
    uint16_t kind, size, slot_count;
    Slot slots[]; /* and after them the content */
} Message;

#pragma pack(pop)

typedef struct {
    uint32_t count;
    const Message *messages[MAX_STEP_MESSAGES];
} Step;

typedef struct {
    uint32_t is_binary, count;
    Step *steps; /* and one more, which holds a binary script's 519 */
} Script;

static const char *content_of(const Message *message) { return (const char *)(message->slots + message->slot_count); }

/* `at` is the file's content, which must outlive the script. */
static Script parse_script(const char *at) {
    Script script;
    memcpy(&script, at, 8);
    at += 8;
    script.steps = calloc(script.count + 1, sizeof(Step));
    for (Step *step = script.steps; step <= script.steps + script.count; step++) {
        memcpy(&step->count, at, 4);
        at += 4;
        for (uint32_t index = 0; index < step->count; index++) {
            const Message *message = step->messages[index] = (const Message *)at;
            at = content_of(message) + message->size;
        }
    }
    return script;
}
