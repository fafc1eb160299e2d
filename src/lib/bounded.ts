/** Options for an `LRUCache` of so many entries. With `max`, it would make all of its slots at once. */
export const holding = (entries: number): { maxSize: number; sizeCalculation: () => number } => ({
  maxSize: entries,
  sizeCalculation: () => 1,
});
