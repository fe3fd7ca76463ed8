// What the controller sends. docs/openapi.json says what the fields mean.

/** @typedef {Record<string, string>} Labels */
/** @typedef {Record<string, number>} Counts */
/** @typedef {{ x: number, y: number }} Point */
/** @typedef {import("preact").ComponentChildren} Children */

/**
 * @typedef {object} MeshNode
 * @property {string} key
 * @property {string} name
 * @property {string} address
 * @property {string[]} addresses
 * @property {string[]} lans
 * @property {boolean} online
 * @property {number | null} offline_since
 * @property {string} mode
 * @property {string} desired_mode
 * @property {string} mode_reason
 * @property {boolean} pending
 * @property {boolean} overridden
 * @property {boolean} gateway
 * @property {boolean} on_demand_only
 * @property {Labels} labels
 * @property {string} protocol
 * @property {string} version
 * @property {string[]} warnings
 * @property {Labels} desired_settings
 * @property {Labels} applied_settings
 * @property {string} settings_refusal
 */

/**
 * @typedef {object} Link
 * @property {string} key
 * @property {[string, string]} ends
 * @property {boolean} up
 * @property {boolean} stale
 * @property {number | null} since
 * @property {number} cost
 * @property {number} quality
 * @property {[number, number]} data_bytes_per_second
 */

/**
 * @typedef {object} Route
 * @property {string} key
 * @property {string} node
 * @property {string} destination
 * @property {string | null} owner
 * @property {string[]} next_hops
 * @property {number} distance
 * @property {string} mode
 * @property {boolean} active
 * @property {boolean} offloaded
 */

/**
 * @typedef {object} Neighbor
 * @property {string} key
 * @property {string} address
 * @property {string} interface
 * @property {string} mac
 * @property {boolean} up
 * @property {number} cost
 * @property {number} receive_quality
 * @property {number} transmit_quality
 */

/**
 * @typedef {object} Detail
 * @property {{ interfaces: string[], forwarding: string, quarantined: boolean, uplinks: string[],
 *   gateways: Labels, warnings: string[] }} status
 * @property {{ frames_dropped: Counts, packets_dropped: Counts, discoveries: number,
 *   repairs: number, searches_failed: number, links_lost: number }} counters
 * @property {number} uptime_seconds
 * @property {{ destination: string, packets: number, waited_milliseconds: number }[]} pending_requests
 */

/**
 * @typedef {object} Figures
 * @property {number} sources
 * @property {number} flow_starts_per_minute
 * @property {number} wait_milliseconds
 * @property {number} on_demand_cost
 * @property {number} proactive_cost
 */

/**
 * @typedef {{ key: string, node: string, mode: string, automatic: boolean, advice: string,
 *   reason: string, figures: Figures }} Destination
 * @typedef {{ key: string, time: number, node: string, mode: string, reason: string,
 *   figures: Figures, outcome: { seconds: number, saved_bytes: number,
 *   saved_wait_seconds: number } }} Decision
 * @typedef {{ signalling_bytes_per_second: number, data_bytes_per_second: number }} Rates
 * @typedef {Rates & { discoveries: number, discovery_wait_milliseconds: number | null,
 *   repairs: number }} Summary
 * @typedef {Rates & { key: string, node: string, main_kind: string }} Spender
 * @typedef {Rates & { node: string, time: number }} Reading
 * @typedef {{ time: number, bytes_per_second: Counts }} Step
 * @typedef {{ time: number, signalling_bytes_by_kind: Counts }} Minute
 * @typedef {{ time: number, node: string, mode: string }} ModeChange
 * @typedef {{ key: string, kind: string, since: number, nodes: string[], text: string }} Alert
 * @typedef {{ key: string, id: number, time: number, kind: string, actor: string,
 *   nodes: string[], text: string }} LogLine
 * @typedef {{ key: string, id: string, uses_left: number, used: number, created: number | null,
 *   expires: number | null }} Token
 * @typedef {{ key: string, id: string, kind: string, name: string, role: string,
 *   created: number | null, expires: number | null }} Key
 * @typedef {{ controller: string, role: string, notice: string | null, advertise: string,
 *   tunable: string[] }} Session
 * @typedef {{ cut_links: [string, string][], stopped_nodes: string[],
 *   flows: [string, string][] }} Stage
 */

/**
 * The sections of the live stream.
 * @typedef {object} Sections
 * @property {Session} session
 * @property {MeshNode[]} nodes
 * @property {Link[]} links
 * @property {Alert[]} alerts
 * @property {Stage | null} demo
 * @property {Summary} summary
 * @property {Detail | null} detail
 * @property {Neighbor[]} neighbors
 * @property {Route[]} routes
 * @property {Route[]} successors
 * @property {Destination[]} destinations
 * @property {Decision[]} decisions
 * @property {Step[]} overhead
 * @property {ModeChange[]} mode_changes
 * @property {Minute[]} history
 * @property {Spender[]} spenders
 * @property {Reading[]} readings
 * @property {LogLine[]} log
 * @property {LogLine[]} audit
 * @property {Token[]} tokens
 * @property {Key[]} keys
 */

/** @typedef {{ node?: string, destination?: string, charted?: string }} Focus */

export {};
