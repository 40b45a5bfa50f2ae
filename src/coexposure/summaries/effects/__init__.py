"""How large is an effect, and what shape has it?"""
