/**
 * Returns a driver's method without the wrappers that tracing libraries put around it; each wrapper keeps the
 * method it wraps in `__original`. The pool sends its own statements this way, to keep them out of users' traces.
 */
export function uninstrumented<Method extends object>(method: Method): Method {
  const { __original: inner } = method as { __original?: Method };
  return inner ? uninstrumented(inner) : method;
}
