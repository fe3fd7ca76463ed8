// Loads the street map's code and its source, once a view needs them.

import { useEffect, useState } from "../../vendor/preact.js";

/** @import { Streets } from "../streets/streets.js" */
/** @import { Tiles } from "../types.js" */

/** @type {Promise<Streets> | undefined} Shared by the views. */
let loading;

/**
 * @param {Tiles | null | undefined} tiles
 * @returns {{ streets?: Streets, error?: string }} Neither, while it loads or if there are no tiles.
 */
export function useStreets(tiles) {
  const [state, setState] = useState(/** @type {{ streets?: Streets, error?: string }} */ ({}));
  useEffect(() => {
    if (!tiles) return;
    loading ??= import("../streets/streets.js").then(({ openStreets }) => openStreets(tiles));
    loading.then(
      (streets) => setState({ streets }),
      (error) => {
        loading = undefined;
        setState({ error: error.message });
      },
    );
  }, [tiles?.url]);
  return tiles ? state : {};
}
