/**
 * Returns a driver's method without the wrappers that tracing libraries put around it. Each wrapper stores the method
 * that it wraps in `__original`. The pool sends its own statements through the unwrapped method, so that they do not
 * appear in users' traces.
 */
export function uninstrumented<Method extends object>(method: Method): Method {
  const { __original: inner } = method as { __original?: Method };
  return inner ? uninstrumented(inner) : method;
}
