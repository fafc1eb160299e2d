import type { ComponentChildren, InputHTMLAttributes, TargetedEvent, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { linkTo, type Whereabouts, whereabouts } from "../view.ts";

interface FiltersProps {
  /** What each field shows, by its name. */
  readonly values: Whereabouts["query"];
  /** The label of a button that applies it. Without one, each change does. */
  readonly action?: string;
  /** It was applied just as it was. */
  onRepeat?(): void;
  readonly children: ComponentChildren;
}

/** A form whose fields live in the address, so that links and the Back button work. */
export function Filters({ values, action, onRepeat, children }: FiltersProps): VNode {
  const form = useRef<HTMLFormElement>(null);
  useLayoutEffect(() => {
    for (const field of form.current?.querySelectorAll<HTMLInputElement>("[name]") ?? [])
      field.value = values[field.name] ?? "";
  }, [JSON.stringify(values)]);

  function apply(event: TargetedEvent<HTMLFormElement>): void {
    event.preventDefault();
    const fields = [...new FormData(event.currentTarget)].map(([name, value]) => [name, String(value).trim()]);
    const hash = linkTo(whereabouts().view, Object.fromEntries(fields));
    if (hash === location.hash) onRepeat?.();
    location.hash = hash;
  }

  return (
    <form ref={form} class="filters row wrap" onSubmit={apply} onChange={action ? undefined : apply}>
      {children}
      {action && (
        <button type="submit" class="primary">
          {action}
        </button>
      )}
    </form>
  );
}

interface ChoiceProps {
  readonly label: string;
  readonly name: string;
  /** The title of a first option that chooses none. */
  readonly all?: string;
  readonly options: Iterable<string>;
  titleOf?(option: string): string | undefined;
}

export const Choice = ({ label, name, all, options, titleOf }: ChoiceProps): VNode => (
  <label>
    {label}
    <select name={name}>
      {all && <option value="">{all}</option>}
      {Array.from(options, (value) => (
        <option key={value} value={value}>
          {titleOf?.(value) ?? value}
        </option>
      ))}
    </select>
  </label>
);

export const Field = ({ label, wide, ...input }: InputHTMLAttributes & { label: string; wide?: boolean }): VNode => (
  <label class={wide ? "wide" : undefined}>
    {label}
    <input autocomplete="off" {...input} />
  </label>
);
