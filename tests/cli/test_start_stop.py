"""The roles `unit` and `weight` on the command line."""

TABLE = "zq,start,stop,event,w\n1,0,3,0,2.5\n1,3,8,1,3.5\n2,0,5,0,1.5\n2,6,9,0,2.5\n3,0,4,1,1.5\n"


def test_the_roles_are_given_by_columns(run):
    data = run("fit - --family exponential --method newton --columns unit=zq,weight=w --json", stdin=TABLE)["data"]
    assert (data["roles"]["unit"], data["roles"]["weight"], data["units"], data["censored"]) == ("zq", "w", 3, 1)


def test_fractional_counts_are_offered_the_flag(run):
    assert "--columns weight=count" in run("fit - --family exponential", stdin="time,count\n3,1.5\n", status=2)
