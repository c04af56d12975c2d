import type { Problem } from "./config";
import { joinStatements } from "./sql-lists";

/** One key and its value as text. The readers of all formats produce a flat list of entries. */
export interface Entry {
  /** The full dotted key, including any [section] or YAML parents. */
  key: string;
  /** The key as it stands on its line, without the [section]. */
  ownKey?: string;
  value: string;
  line?: number;
  /** The index of the document that holds the entry, in a file that "---" divides into several. */
  document?: number;
  /** The Quarkus profile prefix that was removed from the key, such as "prod" for `%prod.x`. */
  profiles?: string;
  /**
   * Set only for XML files. `name` is the name of the pool that this entry belongs to. `dialect` is the Java pool
   * library, such as "c3p0", if the XML identifies the library.
   */
  pool?: { name: string; dialect?: string };
  /**
   * Syntax problems on this line. The file may also contain the application's own keys, so dbpool reports these
   * problems only for keys that it uses.
   */
  remarks?: Remark[];
  /**
   * True if this "key" may really be part of a password, for example because a long password or URL was wrapped onto
   * a second line. Error messages avoid printing such a key.
   */
  maybeSecret?: boolean;
  /**
   * True if error messages can safely print the key. In a properties file, a password that wraps onto a second line
   * is parsed as a key, so printing a key can leak a password. XML and most YAML keys have no such risk.
   */
  isSureKey?: boolean;
  /**
   * True if the entry is part of a YAML block that is defined with `&name` and reused with `*name`. Such a block is
   * only a template, so dbpool does not warn when its keys belong to no pool.
   */
  isTemplate?: boolean;
}

export type Remark = Pick<Problem, "level" | "message">;

export const PASSWORD_KEY = /(pass|passwd|password|pwd|secret)$/i;
export const DATABASE_URL = /^["']?(jdbc:|(postgres(ql)?|mysql|mariadb):\/\/)/i;

/** Matches an indexed key such as `replicas[0]`, but only for the list settings that dbpool reads. */
const LIST_ITEM = /^(.*(?:sqls?|replicas|listeners|drivers|profile)|spring\.profiles.*)\[(\d+)]$/i;

/** Joins the items of a list (`key[0]`, `key[1]` and so on) into one entry, at the position of the first item. */
export function joinLists(entries: Entry[]): Entry[] {
  const lists = new Map<string, { list: Entry; items: Map<number, Entry> }>();
  const joined = entries.flatMap((entry) => {
    const [, key, index] = LIST_ITEM.exec(entry.key) ?? [];
    if (key === undefined) return entry;
    const id = `${entry.document ?? 0} ${key}`;
    const known = lists.get(id);
    const { list, items } = known ?? { list: { ...entry, key }, items: new Map<number, Entry>() };
    lists.set(id, { list, items: items.set(Number(index), entry) });
    return known ? [] : list;
  });
  for (const { list, items } of lists.values()) {
    const inOrder = [...items].sort(([a], [b]) => a - b).map(([, item]) => item);
    const values = inOrder.map(({ value }) => value);
    list.value = /sqls?$/i.test(list.key) ? joinStatements(values) : values.join();
    list.remarks = inOrder.flatMap(({ remarks = [] }) => remarks);
  }
  return joined;
}
