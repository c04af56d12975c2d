// `npm run docs` writes the API reference to api-reference/, and fails if a public member has no comment.
import { readFileSync } from "node:fs";
import { Converter, OptionDefaults, ReflectionKind } from "typedoc";

const { exports } = JSON.parse(readFileSync(new URL("package.json", import.meta.url), "utf8"));

const sourceOf = ({ types }) => types.replace("dist", "lib").replace(".d.ts", ".ts");

function tidy(app) {
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    // Name each module as users import it, such as "dbpool/pg" for lib/adapters/pg/index.ts.
    for (const module of project.children) {
      module.name = module.name === "index" ? "dbpool" : `dbpool/${module.name.replace("adapters/", "")}`;
    }
    // PoolTracer gets a member for each event from a mapped type, where no comment can be written.
    const tracer = project.getChildByName(["dbpool", "PoolTracer"]);
    for (const member of tracer.getChildrenByKind(ReflectionKind.Property)) project.removeReflection(member);
  });
}

export default {
  plugin: [tidy],
  entryPoints: Object.values(exports).map(sourceOf),
  out: "api-reference",
  readme: "none",
  disableSources: true,
  excludeInternal: true,
  // Leaves out what our classes inherit from Node.js and the drivers.
  excludeExternals: true,
  // A @ts-ignore has to be in a doc comment to reach the published types.
  blockTags: [...OptionDefaults.blockTags, "@ts-ignore"],
  // The type check is part of `npm run lint`.
  skipErrorChecking: true,
  validation: { notDocumented: true, invalidLink: true, notExported: false },
  requiredToBeDocumented: [
    "Class",
    "Interface",
    "TypeAlias",
    "Function",
    "Variable",
    "Method",
    "Property",
    "Accessor",
  ],
  treatWarningsAsErrors: true,
};
