const { FUZZ_FACTOR = '1' } = process.env;
const factor = Number(FUZZ_FACTOR);
if (!(factor > 0 && Number.isFinite(factor))) throw new Error(`FUZZ_FACTOR is "${FUZZ_FACTOR}", not a number above 0`);

/** How many cases a random test tries: its short default, multiplied by FUZZ_FACTOR. */
export function runs(defaultCount: number) {
  return Math.ceil(defaultCount * factor);
}
