import { useEffect, useState } from "../../vendor/preact.js";
import { useMesh } from "../mesh.js";

/** The demo's controls, if this is the demo and the visitor may use them. */
export function useDemo() {
  const { demo, canOperate } = useMesh();
  const [controls, setControls] = useState(
    /** @type {typeof import("../demo.js") | null} */ (null),
  );
  const isWanted = Boolean(demo) && canOperate;
  useEffect(() => {
    if (isWanted) import("../demo.js").then(setControls);
  }, [isWanted]);
  return controls;
}
