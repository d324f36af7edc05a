/** Taking what is known to be there. A miss is a bug of ours, and says so at once. */

export const itemAt = <A>(items: ReadonlyArray<A>, index: number): A => {
  const item = items[index];
  if (item === undefined) throw new RangeError(`there is no item ${index} among ${items.length}`);
  return item;
};

export const valueAt = <Key, Value>(map: ReadonlyMap<Key, Value>, key: Key): Value => {
  const value = map.get(key);
  if (value === undefined) throw new RangeError("a key is missing from its map");
  return value;
};
