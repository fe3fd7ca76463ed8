/* A C interface to odvr's routing: events go in, and actions come out in order.
 *
 * It is for simulators, and may change. A router has one interface and one IPv4 address. Times are
 * microseconds; addresses and MACs are numbers in host order; a packet is any number that the host
 * knows it by. routing/src/host.rs says what each event and action means. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ODVR_ETHER_TYPE 0x88b5
#define ODVR_BROADCAST 0xffffffffffffULL
#define ODVR_NEVER UINT64_MAX

typedef struct OdvrRouter OdvrRouter;

typedef struct {
    uint32_t destination, sender;
    bool own; /* It starts at this node. */
} OdvrFlow;

typedef struct {
    uint64_t mac;
    uint32_t address;
} OdvrHop;

typedef struct {
    uint32_t sent, failed, received;
} OdvrStation;

typedef enum { ODVR_SET_ROUTE, ODVR_SEND, ODVR_RELEASE, ODVR_REFUSE, ODVR_START_RELAYING, ODVR_READ_STATION } OdvrVerb;

/* `items` lasts until the next odvr_poll. */
typedef struct {
    OdvrVerb verb;
    uint64_t target;   /* SET_ROUTE: the destination. SEND and READ_STATION: a MAC. */
    const void* items; /* SET_ROUTE: OdvrHop. SEND: bytes. RELEASE and REFUSE: uint64_t packets. */
    size_t count;
} OdvrAction;

/* Null if there is no such protocol. */
OdvrRouter* odvr_new(const char* protocol, uint32_t address, uint64_t mac, uint64_t seed, uint64_t now);
void odvr_free(OdvrRouter* router);

void odvr_timer(OdvrRouter* router, uint64_t now);
void odvr_frame(OdvrRouter* router, uint64_t now, uint64_t from, bool broadcast, const uint8_t* bytes, size_t count);
void odvr_no_route(OdvrRouter* router, uint64_t now, OdvrFlow flow, uint64_t packet, size_t size);
void odvr_data(OdvrRouter* router, uint64_t now, OdvrFlow flow, uint64_t via);
void odvr_proactive(OdvrRouter* router, uint64_t now);

/* Link-layer feedback: a unicast was acknowledged; a frame was not; a data packet was not. */
void odvr_delivered(OdvrRouter* router, uint64_t now, uint64_t to);
void odvr_send_failed(OdvrRouter* router, uint64_t now, uint64_t to);
void odvr_undelivered(OdvrRouter* router, uint64_t now, OdvrFlow flow, uint64_t via, uint64_t packet, size_t size);

/* What Linux gives: the interface's bytes a second; the fate of a signalling frame; a station's counters. */
void odvr_radio(OdvrRouter* router, uint64_t now, uint64_t load);
void odvr_tx_status(OdvrRouter* router, uint64_t now, uint64_t to, bool acked);
void odvr_station(OdvrRouter* router, uint64_t now, uint64_t mac, OdvrStation counts);

bool odvr_poll(OdvrRouter* router, OdvrAction* action);
uint64_t odvr_deadline(const OdvrRouter* router);

/* Calls `each` with every counter's name and value. */
void odvr_counters(const OdvrRouter* router, void (*each)(const char* name, uint64_t value));

#ifdef __cplusplus
}
#endif
