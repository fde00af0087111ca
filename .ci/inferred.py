"""What a type checker must infer of the public interface. mypy reads this file; nothing runs it."""

import pandas as pd
from typing_extensions import assert_type

from gsmfit import gsm

df = pd.DataFrame({"x": [], "y": []})
res = gsm("y ~ s(x)", df).fit()
assert_type(res.predict(df), pd.Series)
assert_type(res.predict(df, interval="confidence"), pd.DataFrame)
assert_type(res.predict(type="terms"), pd.DataFrame)
res.predict(df, type="lnik")  # type: ignore[call-overload]
