import sortedBtree from "sorted-btree";

/** The package is CommonJS, and importers differ on whether its `default` is unwrapped. */
const BTree = (sortedBtree as { default?: typeof sortedBtree }).default ?? sortedBtree;

/** A B+ tree. Unlike a Map it grows a leaf at a time, so a million keys never stall the mount to be rehashed. */
export type SortedMap<Key, Value> = InstanceType<typeof BTree<Key, Value>>;

const byNumber = (a: number, b: number): number => a - b;
const byText = (a: string, b: string): number => (a < b ? -1 : a === b ? 0 : 1);

export const sortedByNumber = <Value>(): SortedMap<number, Value> => new BTree(undefined, byNumber);
export const sortedByText = <Value>(): SortedMap<string, Value> => new BTree(undefined, byText);
