// The types that the pages share. What the controller sends is generated from its Rust types.

import type * as Sent from "../../generated.js";

export type {
  Detail,
  Figures,
  GetPastTopologyResponse as PastTopology,
  LinkRecord,
  ModeChange,
  NodeChange,
  NodeRecord,
  Reading,
  Session,
  SetDestinationModeResponse,
  Spending,
  Stage,
  Step,
  Summary,
  Tiles,
  Usage,
} from "../../generated.js";

export type Labels = Record<string, string>;
export type Counts = Record<string, number>;
export type Point = { x: number; y: number };
export type Children = import("preact").ComponentChildren;

/** The live stream gives each row a key. */
type Row<T> = T & { key: string };
/** Protobuf lets any inner message be absent, but the controller always fills these in. */
type Filled<T, K extends keyof T> = Omit<T, K> & { [Field in K]: NonNullable<T[Field]> };

export type MeshNode = Row<Sent.Card>;
export type Link = Row<Sent.Link>;
export type Route = Row<Sent.NamedRoute>;
export type Neighbor = Row<Sent.Neighbor>;
export type Destination = Row<Filled<Sent.Destination, "figures" | "usage" | "other_mode">>;
export type UsageStep = Row<Filled<Sent.UsageStep, "usage">>;
export type Decision = Row<Sent.Decision>;
export type Spender = Row<Sent.Spender>;
export type Minute = Row<Sent.Minute>;
export type Alert = Row<Sent.Alert>;
export type Silence = Row<Sent.Silence>;
export type Webhook = Row<Sent.Webhook>;
export type Group = Row<Sent.Group>;
export type WeakPoint = Row<Sent.WeakPoint>;
export type LogLine = Row<Sent.Event>;
export type Token = Row<Sent.Token>;
export type Key = Row<Sent.Key>;
export type ControllerAddress = Row<Sent.ControllerAddress>;

/** The sections of the live stream. */
export type Sections = {
  session: Sent.Session;
  nodes: MeshNode[];
  links: Link[];
  alerts: Alert[];
  silences: Silence[];
  webhooks: Webhook[];
  weak_points: WeakPoint[];
  groups: Group[];
  demo: Sent.Stage | null;
  summary: Sent.Summary;
  detail: Sent.Detail | null;
  neighbors: Neighbor[];
  routes: Route[];
  successors: Route[];
  destinations: Destination[];
  usage: UsageStep[];
  spending: Sent.Spending;
  decisions: Decision[];
  overhead: Sent.Step[];
  mode_changes: Sent.ModeChange[];
  history: Minute[];
  spenders: Spender[];
  readings: Sent.Reading[];
  log: LogLine[];
  audit: LogLine[];
  tokens: Token[];
  keys: Key[];
  mesh_key: Sent.GetRotationResponse;
  controller_addresses: ControllerAddress[];
};

export type Focus = { node?: string; destination?: string; charted?: string; opened?: string };
