/* A strict stand-in for the NI-DAQmx C library: one board, "StandIn1", with an RC cell that lives in real time.
 *
 * The board's state is a file of doubles, named by NI_STANDIN_FILE, so that it outlives any process as a real
 * board's outputs do. tests/support/standin.py names its fields in the same order. Status codes are the driver's.
 */
#include <fcntl.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { INPUTS = 16, OUTPUTS = 2, ON_DEMAND = 10390, CONTINUOUS = 10123, FINITE = 10178, SINGLE_POINT = 12522 };
enum { NO_FAULT, LATE, OVERFLOW, PARTIAL_WRITE, HANG, HARD_LATE, WARNING };

static volatile struct {
    double has_single_point, refuses_single_point, call_s, unplugged, fault, refusals;
    double resistance_GOhm, capacitance_pF, mV_per_volt, pA_per_volt, voltage_pin, current_pin, loopback_pin;
    double v_mV, at_s, largest_volts, last_mode, last_terminal, last_range, owner[2], ao[OUTPUTS], ai[INPUTS];
} *board;

typedef struct {
    int exists, is_output, count, pins[INPUTS], mode, running, borrows_clock, regenerates, late_warns;
    int read_wait, clock_wait;
    double range[INPUTS], rate, start_s, pending[OUTPUTS], *queue;
    int64_t size, edge, waited, pending_edge, written, played;
} Task;

static Task tasks[64], *clock_task, *clocked_output;
static __thread char message[512];

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void spin_until(double when) { while (now() < when) {} }

static int32_t fail(int32_t code, const char *text) {
    snprintf(message, sizeof message, "%s\n\nStatus Code: %d", text, code);
    return code;
}

/* A call that a correct program never makes. The tests check that there were none. */
static int32_t refuse(int32_t code, const char *text) {
    board->refusals += 1;
    return fail(code, text);
}

__attribute__((constructor)) static void attach(void) {
    int file = open(getenv("NI_STANDIN_FILE"), O_RDWR);
    board = mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

#define PLUGGED_IN if (board->unplugged) return fail(-200045, "The stand-in device has been removed.")
#define TASK(handle) Task *task = handle; \
    if (task < tasks || task >= tasks + 64 || !task->exists) return refuse(-200088, "The task is invalid.")
#define STOPPED if (task->running) return refuse(-200557, "This cannot be set while the task is running.")

static int takes_fault(int fault) { return board->fault == fault ? (board->fault = NO_FAULT, 1) : 0; }

/* The cell */

static void advance(double to_s) {
    if (to_s <= board->at_s) return;
    double steady = board->ao[0] * board->pA_per_volt * board->resistance_GOhm;
    double decay = exp(-1e3 * (to_s - board->at_s) / (board->resistance_GOhm * board->capacitance_pF));
    board->v_mV = steady + (board->v_mV - steady) * decay;
    board->at_s = to_s;
}

static void drive(const Task *task, const double *volts, double at_s) {
    advance(at_s);
    for (int n = 0; n < task->count; n++) {
        board->ao[task->pins[n]] = volts[n];
        board->largest_volts = fmax(board->largest_volts, fabs(volts[n]));
    }
}

static void scan(const Task *task, double *volts, double at_s) {
    advance(at_s);
    for (int n = 0; n < task->count; n++) {
        int pin = task->pins[n];
        double exact = pin == board->voltage_pin    ? board->v_mV / board->mV_per_volt
                       : pin == board->current_pin  ? board->ao[0] * board->pA_per_volt / 1000
                       : pin == board->loopback_pin ? board->ao[1]
                                                    : board->ai[pin];
        double step = task->range[n] / 32768;
        volts[n] = step * fmax(-32768, fmin(32767, round(exact / step)));
    }
}

/* The sample clock */

static double edge_time(int64_t edge) { return clock_task->start_s + edge / clock_task->rate; }
static int64_t edge_now(void) { return (int64_t)floor((now() - clock_task->start_s) * clock_task->rate); }

/* Plays what the clocked output has for the edges before `edge`. */
static void play_until(int64_t edge) {
    Task *out = clocked_output;
    if (!out || !clock_task) return;
    if (out->mode == SINGLE_POINT && out->pending_edge >= 0 && out->pending_edge < edge) {
        drive(out, out->pending, edge_time(out->pending_edge));
        out->pending_edge = -1;
    }
    for (; out->mode == CONTINUOUS && out->played < edge && out->played < out->written; out->played++)
        drive(out, out->queue + out->played % out->size * out->count, edge_time(out->played));
}

/* Tasks */

static int32_t give(const void *data, uint32_t needed, uint32_t item, void *out, uint32_t size) {
    if (size == 0) return needed;
    memcpy(out, data, needed * item);
    return 0;
}
#define SIZE_AFTER(last) va_list rest; va_start(rest, last); uint32_t size = va_arg(rest, uint32_t); va_end(rest)
static int32_t give_text(const char *text, void *out, uint32_t size) { return give(text, strlen(text) + 1, 1, out, size); }

int32_t DAQmxCreateTask(const char *name, Task **handle) {
    for (Task *task = tasks; task < tasks + 64; task++)
        if (!task->exists) {
            *task = (Task){.exists = 1, .mode = ON_DEMAND, .regenerates = 1, .read_wait = 12547, .clock_wait = 12523};
            *handle = task;
            return 0;
        }
    return refuse(-50352, "Tasks are being leaked.");
}

static int32_t add_pin(Task *task, const char *name, int is_output, double low, double high) {
    int pin, length = 0;
    PLUGGED_IN;
    STOPPED;
    if (strncmp(name, "StandIn1/", 9)) return fail(-200220, "The device identifier is invalid.");
    if (sscanf(name + 9, is_output ? "ao%d%n" : "ai%d%n", &pin, &length) != 1 || name[9 + length] || pin < 0 ||
        pin >= (is_output ? OUTPUTS : INPUTS))
        return fail(-200170, "The physical channel does not exist on this device.");
    if (task->count && task->is_output != is_output) return refuse(-200559, "A task holds one kind of channel.");
    if (low >= high || low < -10 || high > 10) return fail(-200077, "The range is not supported.");
    for (int n = 0; n < task->count; n++)
        if (task->pins[n] == pin) return refuse(-200489, "The channel is already in the task.");
    task->is_output = is_output, task->pins[task->count] = pin, task->range[task->count++] = high;
    return 0;
}

int32_t DAQmxCreateAIVoltageChan(void *handle, const char *pin, const char *name, int32_t terminal, double low,
                                 double high, int32_t units, const char *scale) {
    TASK(handle);
    if (terminal == 12529 || (terminal == 10106 && atoi(pin + 11) >= INPUTS / 2))
        return fail(-200077, "The terminal configuration is not supported on this channel.");
    if (!task->count) board->last_terminal = terminal, board->last_range = high;
    return add_pin(task, pin, 0, low, high);
}

int32_t DAQmxCreateAOVoltageChan(void *handle, const char *pin, const char *name, double low, double high,
                                 int32_t units, const char *scale) {
    TASK(handle);
    return add_pin(task, pin, 1, low, high);
}

int32_t DAQmxCfgSampClkTiming(void *handle, const char *source, double rate, int32_t edge, int32_t mode, uint64_t size) {
    TASK(handle);
    STOPPED;
    if (!task->count) return refuse(-200478, "The task has no channels.");
    if (mode == SINGLE_POINT && !board->has_single_point) return refuse(-200077, "The sample mode is not supported.");
    task->borrows_clock = source && *source;
    if (task->is_output != task->borrows_clock || (task->borrows_clock && strcmp(source, "/StandIn1/ai/SampleClock")))
        return refuse(-89120, "The output must run on the input's sample clock.");
    task->mode = mode, task->rate = 1e8 / round(1e8 / rate), task->size = task->is_output ? 0 : size;
    return 0;
}

int32_t DAQmxCfgDigEdgeStartTrig(void *handle, const char *source, int32_t edge) {
    TASK(handle);
    return task->mode == SINGLE_POINT ? refuse(-200812, "Single-point timing takes no start trigger.") : 0;
}

static int32_t verify(const Task *task) {
    PLUGGED_IN;
    if (!task->count) return refuse(-200478, "The task has no channels.");
    if (task->mode == SINGLE_POINT && board->refuses_single_point) return fail(-209857, "No single-point timing.");
    if (task->mode == SINGLE_POINT && task->rate > 1e5) return fail(-201410, "The sample rate is too high.");
    if (task->mode != ON_DEMAND && task->rate * task->count > 1e6) return fail(-200081, "The sample rate is too high.");
    if (task->mode == SINGLE_POINT && !task->is_output && (task->read_wait == 12524) != (task->clock_wait == 12524))
        return refuse(-200988, "The wait modes of reads and of the clock differ.");
    return 0;
}

int32_t DAQmxTaskControl(void *handle, int32_t action) {
    TASK(handle);
    return action == 2 ? verify(task) : refuse(-200077, "The stand-in only verifies.");
}

static int is_alive(int pid) {
    char path[64], state = 'Z';
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    FILE *file = fopen(path, "r");
    if (!file) return 0;
    int found = fscanf(file, "%*d %*s %c", &state);
    fclose(file);
    return found == 1 && state != 'Z';
}

int32_t DAQmxStartTask(void *handle) {
    TASK(handle);
    int32_t status = task->running ? refuse(-200479, "The task is already running.") : verify(task);
    if (status) return status;
    if (board->owner[task->is_output] && is_alive(board->owner[task->is_output]))
        return refuse(-50103, "The specified resource is reserved.");
    if (task->is_output && task->mode != ON_DEMAND) {
        if (clock_task) return refuse(-200077, "The output was started after its clock, and has missed edges.");
        if (task->mode == CONTINUOUS && !task->written) return refuse(-200462, "The output buffer is empty.");
        if (task->mode == CONTINUOUS && task->regenerates) return refuse(-200077, "Old samples would be repeated.");
        clocked_output = task, task->pending_edge = -1;
    } else if (task->mode != ON_DEMAND) {
        clock_task = task, task->start_s = now(), task->edge = task->waited = -1;
    }
    if (!task->is_output) board->last_mode = task->mode;
    board->owner[task->is_output] = getpid(), task->running = 1;
    return 0;
}

int32_t DAQmxStopTask(void *handle) {
    TASK(handle);
    if (!task->running) return 0;
    if (clock_task && (task == clock_task || task == clocked_output) && !board->unplugged) play_until(edge_now() + 1);
    if (task == clock_task) clock_task = NULL;
    if (task == clocked_output) clocked_output = NULL;
    board->owner[task->is_output] = 0, task->running = 0;
    return 0;
}

int32_t DAQmxClearTask(void *handle) {
    TASK(handle);
    DAQmxStopTask(task);
    free(task->queue);
    task->exists = 0;
    PLUGGED_IN;
    return 0;
}

/* Samples */

int32_t DAQmxReadAnalogF64(void *handle, int32_t count, double timeout, uint32_t layout, double *data, uint32_t size,
                           int32_t *done, void *reserved) {
    TASK(handle);
    *done = 0;
    PLUGGED_IN;
    if (reserved || task->is_output) return refuse(-200460, "This task cannot be read.");
    if (!task->running) return refuse(-200983, "The task has not been started.");
    if (count < 1 || (count > 1 && (layout != 1 || task->mode != CONTINUOUS))) return refuse(-200077, "Bad read.");
    if (size < (uint32_t)(count * task->count)) return refuse(-200229, "The buffer is too small.");
    while (board->fault == HANG) {}
    if (takes_fault(LATE)) spin_until(now() + 0.05);
    if (takes_fault(HARD_LATE)) return fail(-209803, "Three or more sample clocks were missed.");
    if (task->mode == ON_DEMAND) {
        scan(task, data, now());
        spin_until(now() + board->call_s);
    } else if (task->mode == SINGLE_POINT) {
        spin_until(edge_time(task->edge + 1));
        int64_t latest = edge_now();
        task->edge = latest > task->edge ? latest : task->edge + 1;
        play_until(task->edge);
        scan(task, data, edge_time(task->edge));
        play_until(task->edge + 1);
    } else {
        if (takes_fault(OVERFLOW) || edge_now() - task->edge > task->size)
            return fail(-200279, "The application is not able to keep up with the hardware acquisition.");
        if (edge_time(task->edge + count) > now() + timeout) return fail(-200284, "The samples have not been acquired.");
        spin_until(edge_time(task->edge + count));
        for (int n = 0; n < count; n++) {
            play_until(++task->edge);
            scan(task, data + n * task->count, edge_time(task->edge));
        }
    }
    *done = count;
    return takes_fault(WARNING) ? 200010 : 0;
}

static int32_t queue(Task *task, int32_t count, uint32_t layout, const double *data, int32_t *done) {
    if (!task->queue) {
        task->size = task->size ? task->size : count;
        task->queue = calloc(task->size * task->count, sizeof(double));
    }
    if (task->running && clock_task && edge_now() >= task->written)
        return fail(-200290, "The generation has stopped to prevent the regeneration of old samples.");
    if (task->written + count - task->played > task->size) return refuse(-200292, "The output buffer is full.");
    for (*done = 0; *done < count; ++*done, task->written++)
        for (int n = 0; n < task->count; n++)
            task->queue[task->written % task->size * task->count + n] =
                data[layout == 1 ? *done * task->count + n : n * count + *done];
    return 0;
}

int32_t DAQmxWriteAnalogF64(void *handle, int32_t count, uint32_t auto_start, double timeout, uint32_t layout,
                            const double *data, int32_t *done, void *reserved) {
    TASK(handle);
    *done = 0;
    PLUGGED_IN;
    if (reserved || !task->is_output) return refuse(-200459, "This task cannot be written.");
    for (int n = 0; n < count * task->count; n++)
        if (!(fabs(data[n]) <= task->range[0])) return refuse(-200561, "The value is outside the output's range.");
    if (task->running && takes_fault(PARTIAL_WRITE)) return *done = count / 2, 0;
    if (task->mode == CONTINUOUS) return queue(task, count, layout, data, done);
    if (count != 1) return refuse(-209815, "Only one sample can be written at a time.");
    if (!task->running) {
        if (!auto_start || task->mode != ON_DEMAND) return refuse(-200846, "The task has not been started.");
        int32_t status = DAQmxStartTask(task);
        if (status) return status;
        drive(task, data, now());
        *done = 1;
        return DAQmxStopTask(task);
    }
    if (task->mode == ON_DEMAND) {
        drive(task, data, now());
        spin_until(now() + board->call_s);
    } else if (clock_task) {
        play_until(edge_now() + 1);
        memcpy(task->pending, data, task->count * sizeof(double));
        task->pending_edge = edge_now() + 1;
    }
    *done = 1;
    return 0;
}

int32_t DAQmxWaitForNextSampleClock(void *handle, double timeout, uint32_t *is_late) {
    TASK(handle);
    PLUGGED_IN;
    if (task->mode != SINGLE_POINT || task != clock_task) return refuse(-200863, "This task has no clock to wait for.");
    int64_t edge = edge_now();
    *is_late = task->waited >= 0 && edge > task->waited;
    spin_until(edge_time(task->waited = edge + 1));
    return !*is_late ? 0 : task->late_warns ? 209802 : fail(-209802, "A sample clock was missed.");
}

/* Attributes */

int32_t DAQmxSetRealTimeConvLateErrorsToWarnings(void *handle, uint32_t on) { TASK(handle); STOPPED; task->late_warns = on; return 0; }
int32_t DAQmxSetRealTimeWaitForNextSampClkWaitMode(void *handle, int32_t mode) { TASK(handle); STOPPED; task->clock_wait = mode; return 0; }

static int32_t unknown_attribute(void) { return refuse(-200197, "The stand-in does not have this attribute."); }

#define SETTER(name, known, type, statement) int32_t name(void *handle, int32_t attribute, ...) { \
    TASK(handle); STOPPED; \
    va_list rest; va_start(rest, attribute); type value = va_arg(rest, type); va_end(rest); \
    if (attribute != known) return unknown_attribute(); \
    statement; return 0; }
SETTER(DAQmxSetReadAttribute, 0x2232, int32_t, task->read_wait = value)
SETTER(DAQmxSetWriteAttribute, 0x1453, int32_t, task->regenerates = value != 10158)
SETTER(DAQmxSetBufferAttribute, 0x186D, uint32_t, task->size = value)
SETTER(DAQmxSetTimingAttribute, 0x1848, double,
       if (value < task->rate * task->count) return fail(-200081, "The convert rate is too low."))

int32_t DAQmxGetTimingAttribute(void *handle, int32_t attribute, double *out) {
    TASK(handle);
    return attribute == 0x1344 ? (*out = task->rate, 0) : unknown_attribute();
}

static void list_pins(char *text, const char *kind, const int *pins, int count) {
    *text = 0;
    for (int n = 0; n < count; n++) text += sprintf(text, "%sStandIn1/%s%d", n ? ", " : "", kind, pins ? pins[n] : n);
}

int32_t DAQmxGetTaskAttribute(void *handle, int32_t attribute, void *out, ...) {
    char text[512];
    TASK(handle);
    SIZE_AFTER(out);
    list_pins(text, task->is_output ? "ao" : "ai", task->pins, task->count);
    return attribute == 0x1276 ? give_text("task", out, size) : attribute == 0x1273 ? give_text(text, out, size) : unknown_attribute();
}

int32_t DAQmxGetChanAttribute(void *handle, const char *channel, int32_t attribute, int32_t *out) {
    TASK(handle);
    if (attribute == 0x187F) return *out = task->is_output ? 10102 : 10100, 0;
    return attribute == 0x695 ? (*out = 10322, 0) : unknown_attribute();
}

int32_t DAQmxGetReadAttribute(void *handle, int32_t attribute, void *out, ...) {
    char text[512];
    TASK(handle);
    SIZE_AFTER(out);
    list_pins(text, "ai", task->pins, task->count);
    return attribute == 0x1823 ? give_text(text, out, size) : unknown_attribute();
}

int32_t DAQmxGetSystemInfoAttribute(int32_t attribute, void *out, ...) {
    SIZE_AFTER(out);
    if (attribute == 0x193B) return give_text(board->unplugged ? "" : "StandIn1", out, size);
    return *(uint32_t *)out = attribute == 0x1272 ? 23 : 0, 0;
}

int32_t DAQmxGetDeviceAttribute(const char *device, int32_t attribute, void *out, ...) {
    static const int32_t modes[] = {FINITE, CONTINUOUS, SINGLE_POINT};
    char text[512];
    SIZE_AFTER(out);
    PLUGGED_IN;
    if (strcmp(device, "StandIn1")) return fail(-200220, "The device identifier is invalid.");
    if (attribute == 0x2FDC || attribute == 0x2FDD) return give(modes, 2 + !!board->has_single_point, 4, out, size);
    if (attribute == 0x631) return give_text(board->has_single_point ? "PCIe stand-in" : "USB stand-in", out, size);
    if (attribute != 0x231E && attribute != 0x231F) return unknown_attribute();
    list_pins(text, attribute == 0x231E ? "ai" : "ao", NULL, attribute == 0x231E ? INPUTS : OUTPUTS);
    return give_text(text, out, size);
}

int32_t DAQmxGetExtendedErrorInfo(char *out, uint32_t size) { return snprintf(out, size, "%s", message), 0; }
int32_t DAQmxGetErrorString(int32_t code, char *out, uint32_t size) { return snprintf(out, size, "Status %d", code), 0; }
