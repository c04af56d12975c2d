/**
 * Returns the original version of a driver method that tracing libraries have wrapped. Each wrapper stores the wrapped
 * function in `__original`. The pool sends its own statements through the original method, to keep those statements out
 * of users' traces.
 */
export function uninstrumented<Method extends object>(method: Method): Method {
  const { __original: inner } = method as { __original?: Method };
  return inner ? uninstrumented(inner) : method;
}
