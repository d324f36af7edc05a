/**
 * C structs, declared once by field name and in the kernel's order. Offsets, sizes, TypeScript types, and the functions
 * that read and write each struct are derived from the declaration.
 *
 * Those functions are generated as straight-line JavaScript, because a loop over the fields would cost more than the
 * rest of a request. They are built from the declarations only, never from input.
 */

export interface Field<Value> {
  readonly size: number;
  /** The protocol's minor version that added this field, and all those after it. */
  readonly since?: number;
  /** Returns the source of an expression that reads the field from `view` at `at + offset`. Padding has none. */
  readonly load?: (offset: number) => string;
  /** Returns the source of statements that write the expression `value` at the same place. */
  readonly store: (offset: number, value: string) => string;
  /** Never set at run time. It exists so that TypeScript can infer `Value`. */
  readonly type?: Value;
}

type Fields = Readonly<Record<string, Field<unknown>>>;
export type ValueOf<F> = F extends Field<infer Value> ? Value : never;
type Values<F extends Fields> = {
  readonly [Name in keyof F as [ValueOf<F[Name]>] extends [never] ? never : Name]: ValueOf<F[Name]>;
};

export interface Struct<Value> extends Field<Value> {
  /** Its size for a kernel of this minor version, which may lack the last fields. */
  sizeAt(minor: number): number;
  read(view: DataView, at: number): Value;
  write(view: DataView, at: number, value: Value): void;
}

const scalar = <Value>(size: number, accessor: string): Required<Pick<Field<Value>, "load">> & Field<Value> => ({
  size,
  load: (offset) => `view.get${accessor}(at + ${offset}, true)`,
  store: (offset, value) => `view.set${accessor}(at + ${offset}, ${value}, true);`,
});

/** The JIT inlines a store only if it can see that the value is a 32-bit integer. */
const word = {
  ...scalar<number>(4, "Uint32"),
  store: (offset: number, value: string): string => `view.setInt32(at + ${offset}, (${value}) | 0, true);`,
};

export const u16: Field<number> = scalar(2, "Uint16");
export const u32: Field<number> = word;
export const i32: Field<number> = scalar(4, "Int32");
export const u64: Field<bigint> = scalar(8, "BigUint64");
export const i64: Field<bigint> = scalar(8, "BigInt64");

/** A 64-bit field whose values stay below 2^53, so that it needs no bigint. */
export const u53: Field<number> = {
  size: 8,
  load: (offset) => `(${word.load(offset)} + ${word.load(offset + 4)} * 2 ** 32)`,
  store: (offset, value) => word.store(offset, value) + word.store(offset + 4, `${value} / 2 ** 32`),
};

/** Padding, or fields that memfsd has no use for: skipped when read, and written as zeros. */
export const unused = (size: number): Field<never> => ({
  size,
  store: (offset) =>
    Array.from({ length: size >> 2 }, (_, index) => word.store(offset + 4 * index, "0")).join("") +
    (size % 4 === 2 ? u16.store(offset + size - 2, "0") : ""),
});

/** A 32-bit field of flags. Each flag is given by name and bit number, and becomes a boolean. Others are ignored. */
export const bits = <Name extends string>(
  positions: Readonly<Record<Name, number>>,
): Field<{ readonly [Flag in Name]?: boolean }> => {
  const masks = Object.entries<number>(positions).map(([name, bit]) => [name, 2 ** bit] as const);
  return {
    size: 4,
    load: (offset) => `{ ${masks.map(([name, mask]) => `${name}: (${word.load(offset)} & ${mask}) !== 0`).join()} }`,
    store: (offset, value) =>
      word.store(offset, masks.map(([name, mask]) => `(${value}.${name} ? ${mask} : 0)`).join("+")),
  };
};

/** Marks a field, and all those after it, as absent before this minor version of the protocol. */
export const since = <Value>(minor: number, field: Field<Value>): Field<Value> => ({ ...field, since: minor });

export const struct = <F extends Fields>(fields: F): Struct<Values<F>> => {
  let size = 0;
  const placed = Object.entries(fields).map(([name, field]) => {
    size += field.size;
    return { name, field, start: size - field.size };
  });
  const load = (offset: number): string =>
    `{ ${placed.flatMap(({ name, field, start }) => (field.load ? `${name}: ${field.load(offset + start)}` : [])).join()} }`;
  const store = (offset: number, value: string): string =>
    placed.map(({ name, field, start }) => field.store(offset + start, `${value}.${name}`)).join("");
  const computeSize = (minor: number): number => {
    const missing = placed.find(({ field }) => (field.since ?? 0) > minor);
    const last = placed.at(-1);
    if (missing !== undefined || last === undefined) return missing?.start ?? 0;
    return last.start + ((last.field as Partial<Struct<unknown>>).sizeAt?.(minor) ?? last.field.size);
  };

  // Most mounts use few of the structs, so functions are generated and sizes computed on first use.
  const sizes: Array<number> = [];
  const declared: Struct<Values<F>> = {
    size,
    load,
    store,
    sizeAt(minor) {
      sizes[minor] ??= computeSize(minor);
      return sizes[minor];
    },
    read(view, at) {
      declared.read = new Function("view", "at", `return ${load(0)};`) as typeof declared.read;
      return declared.read(view, at);
    },
    write(view, at, value) {
      declared.write = new Function("view", "at", "value", store(0, "value")) as typeof declared.write;
      declared.write(view, at, value);
    },
  };
  return declared;
};
