import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { CHECKOUT, PAGES, readPage } from "../support/manual.ts";

const proseOf = (page) => readPage(page).replace(/^```.*?^```$/gms, "");

/** As GitHub makes them from the headings. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

const linksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    page,
    target: path === "" ? page : join(dirname(page), path),
    anchor,
  }));

const isSound = ({ target, anchor }) =>
  existsSync(join(CHECKOUT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));

test("every link in the manual leads to a file, and to a heading there", () => {
  expect(PAGES.flatMap(linksOf).filter((link) => !isSound(link))).toEqual([]);
});

test("the README links to every page", () => {
  const linked = new Set(["README.md", ...linksOf("README.md").map(({ target }) => target)]);
  expect(PAGES.filter((page) => !linked.has(page))).toEqual([]);
});
