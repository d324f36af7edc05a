import sortedBtree from "sorted-btree";

/** The package is CommonJS, and importers differ on whether its `default` is unwrapped. */
const BTree = (sortedBtree as { default?: typeof sortedBtree }).default ?? sortedBtree;

/** A B+ tree. A Map rehashes all its keys as it grows, which stalls the mount at a million; this grows leaf by leaf. */
export type SortedMap<Key, Value> = InstanceType<typeof BTree<Key, Value>>;

const byNumber = (a: number, b: number): number => a - b;
const byText = (a: string, b: string): number => (a < b ? -1 : a === b ? 0 : 1);

/** The engine grows an array from 27 elements to 55, so the default of 32 keys would leave 40% of each node unused. */
const NAMES_PER_NODE = 52;

export const sortedByNumber = <Value>(): SortedMap<number, Value> => new BTree(undefined, byNumber);
export const sortedByText = <Value>(): SortedMap<string, Value> => new BTree(undefined, byText, NAMES_PER_NODE);
