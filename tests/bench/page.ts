/** Puts fresh tables into a Markdown page. A table is known by the first cell of its header. */

const TABLE = /(?:^\|.*\n)+/gm;

const titleOf = (table) => table.split("|")[1].trim();

/** Tables that the page lacks are left out. */
export const fillPage = async (path, tables) => {
  const fresh = new Map(tables.map((table) => [titleOf(table), table]));
  const page = await Bun.file(path).text();
  const filled = page.replace(TABLE, (table) => fresh.get(titleOf(table)) ?? table);
  await Bun.write(path, filled);
};
