// The frame around every view.

import { render, useEffect, useErrorBoundary, useRef, useState } from "../vendor/preact.js";
import { call, SESSION } from "./api.js";
import { moment } from "./format.js";
import { html } from "./html.js";
import { param, useLocation } from "./location.js";
import { MeshContext, useFeed, useMesh } from "./mesh.js";
import { ActionButton } from "./parts/action.js";
import { isUnattended } from "./parts/alerts.js";
import { Icon } from "./parts/icon.js";
import { attempt, Toast } from "./parts/toast.js";
import { chooseTheme, chosenTheme } from "./theme.js";
import { Access } from "./views/access.js";
import { Destinations } from "./views/destinations.js";
import { Events } from "./views/events.js";
import { LinkPage } from "./views/link.js";
import { NodePage } from "./views/node.js";
import { Nodes } from "./views/nodes.js";
import { Overhead } from "./views/overhead.js";
import { Overview } from "./views/overview.js";
import { Paths } from "./views/paths.js";
import { Topology } from "./views/topology.js";

const VIEWS = [
  { path: "/", title: "Overview", icon: "overview", View: Overview },
  { path: "/topology", title: "Topology", icon: "topology", View: Topology },
  { path: "/paths", title: "Paths", icon: "paths", View: Paths },
  { path: "/destinations", title: "Destinations", icon: "destinations", View: Destinations },
  { path: "/overhead", title: "Overhead", icon: "overhead", View: Overhead },
  { path: "/nodes", title: "Nodes", icon: "nodes", View: Nodes },
  { path: "/events", title: "Events", icon: "events", View: Events },
  { path: "/access", title: "Access", icon: "access", View: Access },
];

function App() {
  const [path, mesh] = [useLocation(), useFeed()];
  const listed = VIEWS.find((view) => view.path === path);
  const isLink = path === "/link";
  const { title, View } =
    listed ??
    (isLink
      ? { title: `${param("node")} – ${param("to")}`, View: LinkPage }
      : { title: param("name"), View: NodePage });
  const main = useRef(/** @type {HTMLElement | null} */ (null));
  const open = mesh.alerts.filter(isUnattended).length;
  useEffect(() => {
    document.title = `${open ? `(${open}) ` : ""}${title} · odvr`;
  }, [title, open]);
  // A new view starts at its top.
  useEffect(() => {
    if (mesh.session) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path, title]);
  return html`<${MeshContext.Provider} value=${mesh}>
    <a class="skip" href="#main">Skip to the content</a>
    <${Sidebar} current=${listed?.path ?? (isLink ? "/topology" : "/nodes")} />
    <main id="main" ref=${main} tabindex="-1">
      ${
        mesh.lost &&
        html`<p class="banner bad lost" role="alert">
          <${Icon} name="warning" />
          <span>
            <b>${mesh.lost}</b>
            ${mesh.now > 0 && ` The page shows what the controller said at ${moment(mesh.now)}.`}
            ${" The mesh routes without the controller. Trying again…"}
          </span>
        </p>`
      }
      ${mesh.session?.notice && html`<p class="banner">${mesh.session.notice}</p>`}
      ${!mesh.session && !mesh.lost && html`<p class="empty">Connecting…</p>`}
      <div class=${mesh.session ? "view" : "view unready"}>
        <${Shield} key=${`${path} ${title}`} View=${View} />
      </div>
    </main>
    <${Toast} page=${location.href} />
  <//>`;
}

/**
 * A view that breaks says so, rather than freeze and pass for live.
 * @param {{ View: () => unknown }} props
 */
function Shield({ View }) {
  const [error] = useErrorBoundary((error) => console.error(error));
  if (!error) return html`<${View} />`;
  return html`<p class="banner bad" role="alert">This view has failed (${`${error}`}). Reload it.</p>`;
}

/** @param {{ current: string }} props */
function Sidebar({ current }) {
  const { session, alerts, lost } = useMesh();
  const [theme, setTheme] = useState(chosenTheme);
  const nav = useRef(/** @type {HTMLElement | null} */ (null));
  // On a phone the list scrolls sideways.
  useEffect(() => {
    const link = nav.current?.querySelector("[aria-current]");
    if (link instanceof HTMLElement) nav.current?.scrollTo(link.offsetLeft - 100, 0);
  }, [current, alerts.length > 0]);
  const next = { auto: "light", light: "dark" }[theme] ?? "auto";
  const switchTheme = () => {
    chooseTheme(next);
    setTheme(next);
  };
  const signOut = () => attempt(() => call("DELETE", SESSION).then(() => location.assign("/")));
  const [state, word] = lost ? ["bad", "Lost"] : session ? ["good", "Live"] : ["", "Connecting"];
  return html`<header class="sidebar">
    <div class="masthead">
      <a class="brand" href="/"><img src="/assets/icon.svg" alt="" width="26" height="26" />odvr</a>
      <span id="connection" class="badge ${state}" role="status">${word}</span>
    </div>
    <nav ref=${nav} aria-label="Views">
      ${VIEWS.map(
        ({
          path,
          title,
          icon,
        }) => html`<a href=${path} aria-current=${path === current ? "page" : null}>
          <${Icon} name=${icon} />${title}
          ${
            path === "/events" &&
            alerts.length > 0 &&
            html`<span class="tally ${alerts.some(isUnattended) ? "" : "attended"}">${alerts.length}<span class="unseen"> open alerts</span></span>`
          }
        </a>`,
      )}
    </nav>
    <div class="account">
      <button type="button" class="quiet" onClick=${switchTheme} title="Switch to ${next}">
        <${Icon} name="theme" /><span>Theme: ${theme}</span>
      </button>
      <${ActionButton} class="quiet" act=${signOut}>
        <${Icon} name="leave" /><span>Sign out${session && ` (${session.role})`}</span>
      <//>
    </div>
  </header>`;
}

render(html`<${App} />`, document.body);
