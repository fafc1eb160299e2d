import { measure as processorTime } from "./measure.ts";

const GROWTH = 8;
/** Linear work comes to `GROWTH` times the time, and quadratic work to its square. */
const STEEPEST = 3 * GROWTH;
const TRIES = 3;

/**
 * Runs one recipe at a size and at an eighth of that. `fault` says what is wrong, if anything. Time below `floorMs` is
 * taken for noise, and a bad time counts only if it comes every time.
 */
export async function trial(
  subject,
  recipe,
  { size, floorMs, longestBlockMs = Number.POSITIVE_INFINITY },
  measure = processorTime,
) {
  const time = (bytes) => {
    const input = subject.grow(recipe, bytes);
    return measure(() =>
      subject.run(input).catch((error) => error instanceof subject.refusal || Promise.reject(error)),
    );
  };
  let outcome: { block: number; fault?: string } = { block: 0 };
  for (let tries = 0; tries < TRIES; tries++) {
    try {
      const small = await time(size / GROWTH);
      const { total, block } = await time(size);
      const times = `${Math.round(total)} ms, against ${Math.round(small.total)} ms for an eighth`;
      if (total > floorMs && total > STEEPEST * small.total) outcome = { block, fault: `grows too fast: ${times}` };
      else if (block > longestBlockMs && !subject.mayBlock)
        outcome = { block, fault: `blocks for ${Math.round(block)} ms` };
      else return { block };
    } catch (error) {
      return { block: 0, fault: `throws ${error.stack}` };
    }
  }
  return outcome;
}
