import { useEffect, useRef } from "../../vendor/preact.js";

/** The width under which the style sheet puts a graph's panel below it. */
const STACKED = "(width < 1050px)";

/**
 * Scrolls to the answer to a choice, on a screen where it lies below the graph.
 * @param {string} choice Empty if there is none.
 * @returns The ref for the answer's element.
 */
export function useInSight(choice) {
  const answer = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => {
    if (choice && matchMedia(STACKED).matches) answer.current?.scrollIntoView({ block: "nearest" });
  }, [choice]);
  return answer;
}
