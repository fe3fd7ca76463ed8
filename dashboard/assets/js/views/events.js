// What happened?

import { html } from "../html.js";
import { useMesh, useSections } from "../mesh.js";
import { AlertActions, AlertList, attendance } from "../parts/alerts.js";
import { AdminsOnly, Card, Choice, chosen, Heading } from "../parts/frame.js";
import { LogTable } from "../parts/log.js";
import { NodeLinks } from "../parts/names.js";
import { Silences, Webhooks } from "../parts/notifications.js";
import { Table, timeColumn } from "../parts/table.js";

/** @import { Column } from "../parts/table.js" */
/** @import { Alert } from "../types.js" */

const LOGS = { log: "Events", audit: "Audit log" };

/** @type {Column<Alert>[]} */
const ALERTS = [
  timeColumn("Since", (it) => it.since),
  {
    title: "Kind",
    value: (it) => it.kind,
    cell: (it) => html`<span class="badge bad">${it.kind}</span>`,
    kind: "minor",
  },
  {
    title: "What",
    value: (it) => it.text,
    cell: (it) =>
      html`<p>${it.text}</p><p class="muted">${attendance(it)}</p><${AlertActions} alert=${it} />`,
    kind: "prose",
  },
  { title: "Seen to", value: attendance, kind: "unshown" },
  {
    title: "Nodes",
    value: (it) => it.nodes.join(", "),
    cell: (it) => html`<${NodeLinks} names=${it.nodes} />`,
    kind: "minor",
  },
];

export function Events() {
  const { alerts, isAdmin } = useMesh();
  const name = chosen("show", LOGS) === "audit" ? "audit" : "log";
  const isAllowed = name === "log" || isAdmin;
  const {
    silences,
    webhooks,
    [name]: lines,
  } = useSections(["silences", "webhooks", isAllowed ? name : "log"]);
  const note = name === "log" ? "What befell the mesh." : "Who changed what.";
  return html`<${Heading} title="Events" lead="Alerts close by themselves once their cause has gone." />
    <${Card} title="Open alerts">
      ${
        alerts.length
          ? html`<${Table} name="alerts" columns=${ALERTS} rows=${alerts} order="-Since" pageSize=${10} />`
          : html`<${AlertList} alerts=${alerts} />`
      }
    <//>
    <div class="halves">
      <${Card} title="Silences" note="An alert that one covers neither opens nor worsens."><${Silences} silences=${silences} /><//>
      <${Card} title="Webhooks" note="Each alert is posted to these."><${Webhooks} webhooks=${webhooks} /><//>
    </div>
    <${Card} title=${LOGS[name]} note=${note} tools=${html`<${Choice} name="show" label="Log" options=${LOGS} />`}>
      ${
        isAllowed
          ? html`<${LogTable} key=${name} name=${name} newest=${lines} empty="Nothing has happened yet." />`
          : html`<${AdminsOnly} what="read the audit log" />`
      }
    <//>`;
}
