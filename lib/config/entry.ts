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
   * For an XML file, the pool whose element contains this entry. `dialect` is the kind of Java pool, such as
   * "c3p0", if the XML reveals it.
   */
  pool?: { name: string; dialect?: string };
  /**
   * Problems with the line's syntax. They are reported only if dbpool uses the key, because the file may also
   * hold an application's keys.
   */
  remarks?: Remark[];
  /** True if the line may be the continuation of a password or URL. Messages then avoid showing its key. */
  maybeSecret?: boolean;
  /**
   * True if the file's syntax guarantees that this is a real key and not a fragment of a password, so that
   * messages may show it.
   */
  isSureKey?: boolean;
  /**
   * True if the entry is inside a YAML anchor (`&name`) that an alias refers to. Such an entry is a template
   * for other keys, so it causes no warning if it belongs to no pool.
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
